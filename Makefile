PYTHON ?= python3
VENV ?= .venv
LOWEST ?= $(VENV)/lowest
BIN = $(VENV)/bin

.PHONY: demo test test-slow test-slurm test-lowest lint notebooks

demo: $(VENV)/.installed
	$(BIN)/soroush-sched compare

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 $(PYTEST_ARGS)

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 -m slow $(PYTEST_ARGS)

# Needs root, and the Debian packages that .ci/run installs.
test-slurm: $(VENV)/.installed-dev
	$(BIN)/pytest -m slurm $(PYTEST_ARGS)

test-lowest: $(LOWEST)/.installed
	NUMBA_CACHE_DIR=$(LOWEST)/kernels $(LOWEST)/bin/pytest -m slow tests/test_install.py -k "not unix" $(PYTEST_ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: $(VENV)/.installed-dev
	$(BIN)/jupyter-execute --inplace --NotebookClient.record_timing=False notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# pip would compile every module, on one core. The demonstration imports few of them; the tests use both cores.
$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.installed-dev: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	-$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib
	touch $@ $(VENV)/.installed

# Each `>=` of install_requires becomes `==`. The oldest releases have wheels only for Python 3.11 and 3.12.
$(LOWEST)/.installed: setup.cfg
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^install_requires/,/^$$/s/>=/==/p' setup.cfg >$(LOWEST)/floors.txt
	$(LOWEST)/bin/pip install --quiet --no-compile --only-binary :all: --constraint $(LOWEST)/floors.txt --editable . pytest
	touch $@
