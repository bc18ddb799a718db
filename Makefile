# Every target creates the environment that it needs in $(VENV).

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The matrices are small, so parallel tests do better with one BLAS thread each.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
BENCHMARKS ?= $(filter-out %/measure.py,$(sort $(wildcard scripts/bench/*.py)))
PYTEST_FLAGS ?= --numprocesses=auto --maxprocesses=8 --dist=loadfile

.PHONY: help demo test lint bench samples paper
.NOTPARALLEL:

help:
	@sed -n 's/^\([a-z]*\):.*## /make \1	/p' Makefile | expand -t 15

demo: $(VENV)/.installed ## reconstruct the simulated merger in data-samples/ into out/demo
	$(BIN)/bbhtool network data-samples/*.hdf5 --time 1126259462.42 -o out/demo

test: $(VENV)/.installed-test ## run the tests
	$(ONE_THREAD) $(BIN)/pytest $(PYTEST_FLAGS)

lint: $(VENV)/.installed-lint ## check style, types and the layers of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed ## measure speed and memory
	@set -e; for script in $(BENCHMARKS); do \
		printf '## %s\n\n' $$script; $(ONE_THREAD) $(BIN)/python $$script; done

samples: $(VENV)/.installed ## remake data-samples/
	$(BIN)/python scripts/samples.py
	$(BIN)/python scripts/model_runs.py

paper: $(VENV)/.installed ## print the paper's numbers beside the tool's
	@$(BIN)/python scripts/paper.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "bbhtool needs Python 3.11 or later: try make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ $(VENV)/.installed
