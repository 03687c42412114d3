# The C and C++ tests: `make test-c [TEST_ARGS=...]` and `make soak [SOAK_SECONDS=N]`. See tests/run.py.

TEST_ARGS ?=
SOAK_SECONDS ?= 600

C_OUT := $(BUILD)/tests
C_FLAGS := -O2 -g $(CWARN) -Wpedantic -Wshadow -D_GNU_SOURCE $(JUNGLE_CFLAGS) -Itests/harness
C_SANITIZE := -O1 -fsanitize=address,undefined -fno-sanitize-recover=all
C_HEADERS := $(HEADERS) $(wildcard tests/*/*.h tests/*/*.hpp) mk/c.mk
C_LIBRARY := $(BUILD)/lib/libjungle_stm.so

# The rules for the two test programs. $1 ends their names, and $2 has further compiler flags.
define c_test_rules
$(C_OUT)/objects$1/%.c.o: tests/%.c $(C_HEADERS)
	@mkdir -p $$(@D)
	@$(CC) -std=c11 $(C_FLAGS) $2 -c $$< -o $$@

$(C_OUT)/objects$1/%.cpp.o: tests/%.cpp $(C_HEADERS)
	@mkdir -p $$(@D)
	@$(CXX) -std=c++17 $(C_FLAGS) $2 -c $$< -o $$@

$(C_OUT)/c$1: $(patsubst tests/%,$(C_OUT)/objects$1/%.o,$(wildcard tests/harness/*.c tests/c/*.c)) \
		| $(C_LIBRARY)
	@$(CC) $(C_FLAGS) $2 $$^ $(JUNGLE_LDLIBS) -o $$@

$(C_OUT)/cpp$1: $(patsubst tests/%,$(C_OUT)/objects$1/%.o,\
		$(wildcard tests/harness/*.c tests/cpp/*.cpp)) | $(C_LIBRARY)
	@$(CXX) $(C_FLAGS) $2 $$^ $(JUNGLE_LDLIBS) -o $$@
endef

$(eval $(call c_test_rules,,))
$(eval $(call c_test_rules,-sanitized,$$(C_SANITIZE)))

# Whether a sanitized program can be built and run here.
c_has_sanitizers = mkdir -p $(C_OUT) && echo 'int main(void) { return 0; }' \
	| $(CC) $(C_SANITIZE) -x c - -o $(C_OUT)/probe 2>/dev/null && $(C_OUT)/probe 2>/dev/null

.PHONY: c-test-programs test-c soak
TESTS += test-c

c-test-programs: all
	@$(MAKE) --silent -j2 $(C_OUT)/c $(C_OUT)/cpp \
		$$($(c_has_sanitizers) && echo $(C_OUT)/c-sanitized $(C_OUT)/cpp-sanitized)

test-c: c-test-programs
	BUILD=$(BUILD) $(PYTHON) tests/run.py $(TEST_ARGS)

soak: c-test-programs
	BUILD=$(BUILD) $(PYTHON) tests/run.py --soak $(SOAK_SECONDS) $(TEST_ARGS)
