# The store guard: `make test-guard [TEST_ARGS=...]` and `make demo-legacy`.

GUARD_OUT := $(BUILD)/guard
GUARD_CC = $(CC) -std=gnu11 -O2 -g $(CWARN) -D_GNU_SOURCE
GUARD_CASES := $(wildcard tests/guard/*.c) tests/harness/main.c tests/harness/helpers.c

$(GUARD_OUT):
	@mkdir -p $@

$(GUARD_OUT)/libguard_plugin.so: tests/guard/programs/plugin.c | $(GUARD_OUT)
	@$(GUARD_CC) -shared -fPIC $< -o $@

$(GUARD_OUT)/cases: $(GUARD_CASES) $(wildcard tests/guard/*.h tests/harness/*.h) $(HEADERS) \
		| $(BUILD)/lib/libjungle_stm.so $(GUARD_OUT)/libguard_plugin.so
	@$(GUARD_CC) $(JUNGLE_CFLAGS) -Itests/harness $(GUARD_CASES) $(JUNGLE_LDLIBS) -ldl \
		-Wl,-rpath,'$$ORIGIN' -o $@
