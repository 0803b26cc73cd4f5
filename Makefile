PYTHON ?= python3
BIN := .venv/bin
JOB ?= jobs/quick.toml
STORE ?= $(basename $(notdir $(JOB))).zarr

.PHONY: setup run test lint bench

setup: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

run: setup
	$(BIN)/crouzeix run "$(JOB)" --store "$(STORE)"
	$(BIN)/crouzeix summary "$(STORE)"

test: setup
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: setup
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks.kernel
