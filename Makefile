PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet -c constraints.txt

# The Tritons of torch 2.11.0, 2.13.0 and 2.14.1, and the newest.
TRITON_VERSIONS := 3.6.0 3.7.1 3.8.0 3.9.0

.PHONY: install train test test-avx2 test-slow test-triton test-gpu test-slurm lint docs benchmark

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

# A CPU with AVX-512 rounds differently from one without, and the tests must pass on both.
test-avx2:
	NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR" OPENBLAS_CORETYPE=Haswell \
	MKL_ENABLE_INSTRUCTIONS=AVX2 ONEDNN_MAX_CPU_ISA=AVX2 ATEN_CPU_CAPABILITY=avx2 \
	NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma $(MAKE) test

test-slow: .venv/installed-dev test-triton
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 -m slow tests

# Each Triton has a folder of its own, which no other target sees.
.venv/triton/%/installed: | .venv/installed
	$(PIP) --no-deps --upgrade --target $(@D) triton==$*
	@touch $@

# A process either interprets the kernels or compiles them.
test-triton: $(TRITON_VERSIONS:%=.venv/triton/%/installed)
	for version in $(TRITON_VERSIONS); do \
		export PYTHONPATH=$(CURDIR)/.venv/triton/$$version OMP_NUM_THREADS=1; \
		$(BIN)/python -c "import triton; print('Triton', triton.__version__)" || exit 1; \
		TRITON_INTERPRET=1 $(BIN)/python -m pytest -n 2 -m triton tests/fused || exit 1; \
		$(BIN)/python -m pytest -n 2 -m triton tests/fused/test_compiling.py || exit 1; \
	done

# A PYTHON that is named is used as it is, with its own torch, and nothing is installed.
ifeq ($(origin PYTHON),file)
test-gpu: install
	$(BIN)/python tests/gpu/report.py $(ARGS)
else
test-gpu:
	$(PYTHON) tests/gpu/report.py $(ARGS)
endif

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
	for name in eigenpair operators epoch mixed_sizes own_data step startup releases crowding theory study large_graph; do $(BIN)/python -m benchmarks.$$name || exit 1; done
