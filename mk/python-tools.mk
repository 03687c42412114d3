# A virtual environment with the Python tools that the tests need, and the Python linters.

VENV := $(BUILD)/venv
PYTHON_TOOLS := $(VENV)/.installed

$(PYTHON_TOOLS): requirements-dev.txt
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet -r $<
	@touch $@

.PHONY: lint-python
LINTS += lint-python

lint-python: $(PYTHON_TOOLS)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy --strict bench/run.py bench/driver
