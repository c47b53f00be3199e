# Each target sets up .venv from the pinned requirements if it has to. Choose the interpreter with PYTHON=...
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
BIN := .venv/bin
# Bytecode is left to the first import, since pip spends most of its time on modules that are never used.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
unexport PYTHONDONTWRITEBYTECODE

export OPENBLAS_NUM_THREADS := 1

PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: run test test-slow lint compile test-install test-image bench openapi pins

run: .venv/runtime
	$(BIN)/msrm serve

test: .venv/runtime
	$(MAKE) --jobs 2 lint compile
	$(PYTEST)

test-slow: .venv/dev compile
	$(PYTEST) -m slow

# Before the tests, so that they and their servers all run the same cached code.
compile: .venv/runtime
	$(BIN)/python -c "import msrm.workers.template"

lint: .venv/dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/lint-imports
	$(BIN)/mypy

test-install: .venv/dev
	$(BIN)/pytest -m install service_tests/deployment

# As root, with buildah and debootstrap installed.
test-image: .venv/dev
	$(BIN)/pytest -m image service_tests/deployment

bench: .venv/dev
	$(BIN)/python -m service_tests.benchmarks $(BENCHMARKS)

openapi: .venv/dev
	$(BIN)/python -m service_tests.api.specification

# After a change to the dependencies in pyproject.toml. Add UPGRADE=--upgrade to move to the newest versions.
PIN := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate $(UPGRADE) pyproject.toml
pins: .venv/runtime
	$(INSTALL) uv
	$(PIN) --extra dev --output-file requirements/dev.txt
	$(PIN) --constraint requirements/dev.txt --output-file requirements/runtime.txt

.venv/runtime: pyproject.toml requirements/runtime.txt
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed. Install it, or name it with PYTHON=..." >&2; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) --requirement requirements/runtime.txt
	$(INSTALL) --no-deps --editable .
	touch $@

.venv/dev: .venv/runtime requirements/dev.txt
	$(INSTALL) --requirement requirements/dev.txt
	touch $@
