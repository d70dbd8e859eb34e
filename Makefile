PYTHON ?= python3.11
VENV ?= .venv
BYTECODE ?= --compile-bytecode
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal

# The tests start many processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install azurite demo test test-system warm-up lint docs lock reference faults

install: $(INSTALLED)

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --require-hashes -r requirements/uv.txt

$(INSTALLED): pyproject.toml requirements/lock.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python $(BYTECODE) --require-hashes -r requirements/lock.txt
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --no-build-isolation --editable .
	touch $@

# Microsoft's emulator of Azure's storage, for the tests. The date pins what it depends on.
azurite: $(BIN)/azurite-blob

$(BIN)/azurite-blob: | $(BIN)/uv
	npm install --global --prefix $(VENV) --before 2025-09-01 --ignore-scripts --no-audit --no-fund \
		--loglevel error azurite@3.35.0

demo: install
	$(BIN)/granular demo

test: install
	$(PYTEST) -m "not system"

test-system: install
	$(PYTEST) -m system

warm-up: install
	$(BIN)/python -m tests.warm_up

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

faults: install
	$(BIN)/python -m benchmarks.faults

reference: install
	$(BIN)/python -m docs.generate_reference

# Pins every package with its hashes. Run it after changing the dependencies in pyproject.toml.
lock: | $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header \
		--no-annotate --all-extras --group dev pyproject.toml --output-file requirements/lock.txt
