# `make bench` and `make test-bench`. Included by the root Makefile; see bench/README.md.

# Options for bench/run.py, and the headers of further back ends.
BENCH_ARGS ?=
BENCH_PLUGINS ?=

BENCH_OUT := $(BUILD)/bench
BENCH_FLAGS := -O2 -g -pthread
BENCH_CC = $(CC) -std=gnu11 $(BENCH_FLAGS) $(CWARN)
BENCH_HEADERS := $(wildcard bench/*/*.h) bench/bench.mk
BENCH_COMMON := $(BENCH_OUT)/common.o
BENCH_HARNESS := $(BENCH_OUT)/harness.o $(BENCH_COMMON)
BENCH_JUNGLE = $(JUNGLE_CFLAGS) $(call bench_backend,bench/backends/jungle.h)
BENCH_JUNGLE_DEPS = $(BENCH_HEADERS) $(wildcard include/*.h) $(LIBS)
BENCH_LOOPS := $(patsubst %,$(BENCH_OUT)/loops-%.o,runtime sc rmo cells)
BENCH_MIXED := $(patsubst %,$(BENCH_OUT)/mixed-%,runtime sc rmo)
BENCH_PROGRAMS := $(addprefix $(BENCH_OUT)/,jungle gnu-tm mutex accesses footprint long guard) \
	$(BENCH_MIXED)

BENCH_MODEL_runtime :=
BENCH_MODEL_sc := -DTM_MODEL=TM_MODEL_SC
BENCH_MODEL_rmo := -DTM_MODEL=TM_MODEL_RMO
BENCH_MODEL_cells := -DLOOPS_ON_CELLS

bench_backend = -DBENCH_BACKEND='"$(abspath $1)"'
bench_name = $(basename $(notdir $1))
bench_programs_of = $(foreach header,$1,$(BENCH_OUT)/plugin-$(call bench_name,$(header)))

$(BENCH_OUT):
	mkdir -p $@

$(BENCH_HARNESS): $(BENCH_OUT)/%.o: bench/harness/%.c $(BENCH_HEADERS) | $(BENCH_OUT)
	$(BENCH_CC) -c $< -o $@

$(BENCH_OUT)/jungle: bench/workloads/main.c $(BENCH_HARNESS) $(BENCH_JUNGLE_DEPS)
	$(BENCH_CC) $(BENCH_JUNGLE) $< $(BENCH_HARNESS) $(JUNGLE_LDLIBS) -o $@

$(BENCH_OUT)/mutex: bench/workloads/main.c $(BENCH_HARNESS) $(BENCH_HEADERS)
	$(BENCH_CC) $(call bench_backend,bench/backends/mutex.h) $< $(BENCH_HARNESS) -o $@

# Position-independent, so that the address of an ABI function tells which library provides it.
$(BENCH_OUT)/gnu-tm: bench/workloads/main.c bench/backends/gnu_tm_probe.c $(BENCH_HARNESS) \
		$(BENCH_HEADERS)
	$(BENCH_CC) -fgnu-tm -fPIE -pie $(call bench_backend,bench/backends/gnu_tm.h) \
		$(filter %.c %.o,$^) -ldl -o $@

$(BENCH_LOOPS): $(BENCH_OUT)/loops-%.o: bench/costs/loops.c $(BENCH_JUNGLE_DEPS) | $(BENCH_OUT)
	$(BENCH_CC) $(JUNGLE_CFLAGS) $(BENCH_MODEL_$*) -DLOOPS=loops_$* \
		-fno-tree-vectorize -falign-functions=64 -falign-loops=64 -falign-jumps=64 -c $< -o $@

$(BENCH_OUT)/accesses: bench/costs/accesses.c $(BENCH_LOOPS) $(BENCH_COMMON) $(BENCH_JUNGLE_DEPS)
	$(BENCH_CC) $(BENCH_JUNGLE) $< $(BENCH_LOOPS) $(BENCH_COMMON) $(JUNGLE_LDLIBS) -o $@

$(BENCH_MIXED): $(BENCH_OUT)/mixed-%: bench/costs/mixed.c $(BENCH_HARNESS) $(BENCH_JUNGLE_DEPS)
	$(BENCH_CC) $(BENCH_JUNGLE) $(BENCH_MODEL_$*) $< $(BENCH_HARNESS) $(JUNGLE_LDLIBS) -o $@

$(BENCH_OUT)/footprint $(BENCH_OUT)/long: $(BENCH_OUT)/%: bench/costs/%.c $(BENCH_COMMON) \
		$(BENCH_JUNGLE_DEPS)
	$(BENCH_CC) $(BENCH_JUNGLE) $< $(BENCH_COMMON) $(JUNGLE_LDLIBS) -o $@

$(BENCH_OUT)/guard: bench/costs/guard.c $(BENCH_COMMON) $(BENCH_JUNGLE_DEPS)
	$(BENCH_CC) -D_GNU_SOURCE $(JUNGLE_CFLAGS) $< $(BENCH_COMMON) $(JUNGLE_LDLIBS) -o $@

# The rule for one plug-in header, named $2. It always runs, since what the header includes and
# links is unknown here. NAME.mk beside the header may set the plug-in's flags.
define bench_plugin_rule
-include $(basename $1).mk
.PHONY: $(BENCH_OUT)/plugin-$2
$(BENCH_OUT)/plugin-$2: bench/workloads/main.c $1 $(BENCH_HARNESS)
	$(if $(filter %.h,$1),$$(CC) -std=gnu11,$$(CXX) -std=gnu++17 -x c++) $(BENCH_FLAGS) \
		$$(BENCH_CFLAGS_$2) $(call bench_backend,$1) $$< \
		-x none $(BENCH_HARNESS) $$(BENCH_LDLIBS_$2) -o $$@
endef

BENCH_TEST_PLUGINS := $(wildcard bench/tests/plugins/*.h bench/tests/plugins/*.hpp)
$(foreach header,$(sort $(BENCH_PLUGINS) $(BENCH_TEST_PLUGINS)),\
	$(eval $(call bench_plugin_rule,$(header),$(call bench_name,$(header)))))
$(foreach header,$(BENCH_TEST_PLUGINS),\
	$(eval BENCH_CFLAGS_$(call bench_name,$(header)) += $$(CWARN)))

$(BENCH_OUT)/histogram-test: bench/tests/histogram_test.c $(BENCH_COMMON) $(BENCH_HEADERS)
	$(BENCH_CC) $< $(BENCH_COMMON) -o $@

.PHONY: bench test-bench

bench: $(BENCH_PROGRAMS) $(call bench_programs_of,$(BENCH_PLUGINS))
	$(PYTHON) bench/run.py --build $(BUILD) \
		$(foreach header,$(BENCH_PLUGINS),--plugin $(call bench_name,$(header))) $(BENCH_ARGS)

test-bench: $(BENCH_PROGRAMS) $(call bench_programs_of,$(BENCH_TEST_PLUGINS)) \
		$(BENCH_OUT)/histogram-test
	$(BENCH_OUT)/histogram-test
	BENCH_BUILD=$(BUILD) $(PYTHON) -m unittest discover --start-directory bench/tests \
		--top-level-directory bench
