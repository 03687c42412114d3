# The Python package: its wheel, and its tests on the oldest and the newest interpreter found.

PYTHON_OUT := $(BUILD)/python
PYTHON_WHEEL := $(PYTHON_OUT)/wheel.stamp
PYTHON_NEWEST := $(PYTHON_OUT)/newest/.installed
PYTHON_OLDEST := $(PYTHON_OUT)/oldest/.installed
PYTEST := -m pytest -q -p no:cacheprovider bindings/python/tests

# The module gets CPython's symbols from the interpreter that loads it, and links to no libpython.
export PYO3_BUILD_EXTENSION_MODULE := 1

$(PYTHON_WHEEL): $(PYTHON_TOOLS) FORCE
	@rm -rf $(PYTHON_OUT)/dist && mkdir -p $(PYTHON_OUT)
	PATH=$(abspath $(VENV))/bin:$$PATH CARGO_TARGET_DIR=$(abspath $(CARGO_TARGET_DIR)) \
		pip wheel --quiet --no-deps --no-build-isolation --wheel-dir $(PYTHON_OUT)/dist .
	@touch $@

$(PYTHON_OUT)/%/.created: bindings/python/tests/requirements.txt
	"$$($(PYTHON) bindings/python/tests/interpreters.py $*)" -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-compile -r $<
	@touch $@

$(PYTHON_NEWEST) $(PYTHON_OLDEST): %/.installed: %/.created $(PYTHON_WHEEL)
	$(@D)/bin/pip install --quiet --no-index --force-reinstall $(PYTHON_OUT)/dist/*.whl
	@touch $@

# The STM that the benchmark compares with.
$(PYTHON_OUT)/newest/.peer: $(PYTHON_OUT)/newest/.created
	$(@D)/bin/pip install --quiet atomix-stm==4.3.0
	@touch $@

bench: $(PYTHON_NEWEST) $(PYTHON_OUT)/newest/.peer
test-bench: $(PYTHON_NEWEST)

.PHONY: wheel test-python lint-python-package
TESTS += test-python
LINTS += lint-python-package

wheel: $(PYTHON_WHEEL)

# Packaging takes Rust builds, so it is tested with one interpreter.
test-python: $(PYTHON_NEWEST) $(PYTHON_OLDEST)
	$(PYTHON_OUT)/oldest/bin/python $(PYTEST) -m "not packaging"
	CARGO_TARGET_DIR=$(abspath $(CARGO_TARGET_DIR)) $(PYTHON_OUT)/newest/bin/python $(PYTEST)

lint-python-package: $(PYTHON_TOOLS)
	$(VENV)/bin/mypy --strict --follow-untyped-imports bindings/python/jungle_stm bindings/python/backend examples/python \
		bench/costs/transfer.py bindings/python/tests/typing_sample.py
