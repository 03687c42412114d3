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
	@$(GUARD_CC) $(JUNGLE_CFLAGS) -fgnu-tm -Itests/harness $(GUARD_CASES) $(JUNGLE_LDLIBS) -ldl \
		-Wl,-rpath,'$$ORIGIN' -o $@

$(GUARD_OUT)/libguard_everywhere.so: tests/guard/programs/everywhere.c $(HEADERS) | $(GUARD_OUT)
	@$(GUARD_CC) $(JUNGLE_CFLAGS) -shared -fPIC $< -o $@

$(GUARD_OUT)/compiled $(GUARD_OUT)/widths: $(GUARD_OUT)/%: tests/guard/programs/%.c | $(GUARD_OUT)
	@$(GUARD_CC) -fgnu-tm -pthread $< -o $@

$(GUARD_OUT)/liblegacy.so: examples/legacy/legacy.c examples/legacy/legacy.h | $(GUARD_OUT)
	@$(GUARD_CC) -shared -fPIC $< -o $@

$(GUARD_OUT)/anomalies: examples/legacy/anomalies.c $(GUARD_OUT)/liblegacy.so
	@$(GUARD_CC) -fgnu-tm -pthread $< -L$(GUARD_OUT) -llegacy -Wl,-rpath,'$$ORIGIN' -o $@

.PHONY: test-guard demo-legacy
TESTS += test-guard
DEMOS += demo-legacy

test-guard: all $(addprefix $(GUARD_OUT)/,cases compiled widths anomalies libguard_everywhere.so)
	BUILD=$(BUILD) $(PYTHON) tests/run_guard.py $(TEST_ARGS)

demo-legacy: all $(GUARD_OUT)/anomalies
	@echo "One transactional program and one legacy library, neither of them recompiled."
	@echo "On GCC's libitm:"
	@ITM_DEFAULT_METHOD=ml_wt $(GUARD_OUT)/anomalies
	@echo "Level 1, jungle run --engine global-lock --model relaxed:"
	@$(BUILD)/bin/jungle run --engine global-lock --model relaxed -- $(GUARD_OUT)/anomalies
	@echo "Level 2, jungle run --guard:"
	@$(BUILD)/bin/jungle run --guard -- $(GUARD_OUT)/anomalies
