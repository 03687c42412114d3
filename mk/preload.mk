# The replacement for GCC's libitm.

PRELOAD := $(BUILD)/lib/libjungle_preload.so
LIBS += $(PRELOAD)

$(RELEASE)/libjungle_preload.so: FORCE
	@$(CARGO) build --quiet --locked --release -p jungle-preload

$(PRELOAD): $(RELEASE)/libjungle_preload.so
	@$(call copy,$<,$@)

# The -fgnu-tm programs of tests/suites/itm.py, which `make test-c` runs.
ITM_OUT := $(BUILD)/tests/itm
# GCC takes the start of a transaction for a setjmp, and warns about variables that it restores.
ITM_FLAGS := -g -fgnu-tm -pthread -D_GNU_SOURCE $(CWARN) -Wno-clobbered
ITM_RPATH := -Wl,-rpath,$(abspath $(ITM_OUT))
ITM_CXX := $(CXX) -std=gnu++17 $(ITM_FLAGS) -rdynamic $(ITM_RPATH)
ITM_C := $(patsubst %,tests/itm/%.c,accesses clones control faults lifecycle locals memory)
ITM_COMMON := $(ITM_OUT)/check.o tests/itm/check.h
ITM_API := tests/itm/c_api.c $(ITM_COMMON) $(HEADERS)
ITM_PROGRAMS := $(addprefix $(ITM_OUT)/,c-O0 c-O2 cpp-O0 cpp-O2 cpp-default-new \
	api-shared api-static api-linked libadd1.so libadd2.so libthrower.so libconstructor.so)
itm_inputs = $(filter-out %.h %.hpp,$^)

$(ITM_OUT)/check.o: tests/itm/check.c tests/itm/check.h
	@mkdir -p $(@D)
	@$(CC) $(ITM_FLAGS) -O2 -c $< -o $@

$(ITM_OUT)/c-O%: $(ITM_C) $(ITM_COMMON)
	@$(CC) $(ITM_FLAGS) -O$* $(itm_inputs) $(ITM_RPATH) -ldl -o $@

$(ITM_OUT)/cpp-O%: tests/itm/exceptions.cpp $(ITM_COMMON)
	@$(ITM_CXX) -O$* $(itm_inputs) -ldl -o $@

$(ITM_OUT)/cpp-default-new: tests/itm/exceptions.cpp $(ITM_COMMON)
	@$(ITM_CXX) -O2 -DDEFAULT_NEW $(itm_inputs) -ldl -o $@

$(ITM_OUT)/api-shared: $(ITM_API) | $(BUILD)/lib/libjungle_stm.so
	@$(CC) $(ITM_FLAGS) -O2 -Iinclude $(itm_inputs) $(JUNGLE_LDLIBS) -o $@

$(ITM_OUT)/api-static: $(ITM_API) $(BUILD)/lib/libjungle_stm.a
	@$(CC) $(ITM_FLAGS) -O2 -Iinclude $(itm_inputs) -ldl -lm -o $@

$(ITM_OUT)/api-linked: $(ITM_API) | $(PRELOAD)
	@$(CC) $(ITM_FLAGS) -O2 -Iinclude $(itm_inputs) -L$(BUILD)/lib -ljungle_preload \
		-Wl,-rpath,$(abspath $(BUILD)/lib) -o $@

$(ITM_OUT)/libadd%.so: tests/itm/libraries/add.c | $(ITM_OUT)/check.o
	@$(CC) $(ITM_FLAGS) -O2 -shared -fPIC -DAMOUNT=$* $< -o $@

$(ITM_OUT)/libconstructor.so: tests/itm/libraries/constructor.c | $(ITM_OUT)/check.o
	@$(CC) $(ITM_FLAGS) -O2 -shared -fPIC $< -o $@

$(ITM_OUT)/libthrower.so: tests/itm/libraries/thrower.cpp | $(ITM_OUT)/check.o
	@$(CXX) $(ITM_FLAGS) -O2 -shared -fPIC $< -o $@

c-test-programs: $(ITM_PROGRAMS)
