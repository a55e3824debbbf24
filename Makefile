PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet -c constraints.txt

.PHONY: install train test test-slow test-slurm lint docs benchmark

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv; this takes a few minutes."
	$(PIP) -e ".[test,joblib,slurm,optuna,parquet,hdf5,dot]"
	@touch $@

.venv/installed-dev: .venv/installed
	$(PIP) -e ".[dev]"
	@touch $@

.venv/installed-docs: .venv/installed
	$(PIP) -e ".[docs]"
	@touch $@

train: install
	$(BIN)/python train.py $(ARGS)

test: install
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 $(ARGS)

test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -m slow tests

test-slurm: install
	PYTHON=$(CURDIR)/$(BIN)/python bash tests/slurm.sh

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every page is read afresh, since Sphinx would not repeat a cached page's warnings.
docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -c docs/site docs build/docs
	@echo "Open build/docs/index.html in a browser."

benchmark: install
	for name in eigenpair operators epoch startup theory study large_graph; do $(BIN)/python -m benchmarks.$$name || exit 1; done
