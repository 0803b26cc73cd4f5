PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest --dist worksteal
USUAL := not cluster and not compilers and not torch
# Bytecode is made on all cores, which pip does not use, and not for the libraries' own tests.
COMPILE_ALL := -m compileall -qq -j 0 -x /tests/
# Or each test process would rewrite the assertions of every test again.
unexport PYTHONDONTWRITEBYTECODE
JOB ?= jobs/quick.toml
STORE ?= $(basename $(notdir $(JOB))).zarr

.PHONY: setup run docs test test-quick test-cluster test-trixie test-compilers test-lowest test-torch test-arm soak lint bench

setup: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	-$(BIN)/python $(COMPILE_ALL) .venv/lib crouzeix_hpc
	touch $@

run: setup
	$(BIN)/crouzeix run "$(JOB)" --store "$(STORE)"
	$(BIN)/crouzeix summary "$(STORE)"

docs: setup
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs build/site

test: setup
	$(PYTEST) --numprocesses 3 -m '$(USUAL)'  # some of them wait

test-quick: setup
	$(PYTEST) --numprocesses 2 --quick

test-cluster: setup
	$(PYTEST) --numprocesses 4 -m cluster  # they mostly wait

test-trixie: setup
	tests/cluster/slurm/trixie.sh /venv/bin/python -m pytest --dist worksteal --numprocesses 4 \
		tests/cluster/slurm tests/cluster/test_tls.py

test-compilers: setup
	$(PYTEST) --numprocesses 3 --dist load -m compilers

test-lowest: setup
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable .
	$(BIN)/uv pip freeze --quiet --python build/lowest --exclude-editable > build/lowest.txt
	$(BIN)/uv pip install --quiet --python build/lowest --constraints build/lowest.txt --editable '.[test]'
	-build/lowest/bin/python $(COMPILE_ALL) build/lowest/lib
	# The oldest Numba compiles for many minutes, within the test that first needs a part.
	build/lowest/bin/python -m pytest --dist worksteal --numprocesses 3 --timeout 1800 -m '$(USUAL)'
	rm -rf build/bits
	$(BIN)/python -m tests.portability.probe build/bits/usual
	build/lowest/bin/python -m tests.portability.probe build/bits/lowest build/bits/usual

# PyPI's newest PyTorch for Linux brings gigabytes of CUDA. Set TORCH to take it from elsewhere.
TORCH ?= torch==2.13.0
test-torch: setup
	$(PYTHON) -m venv build/torch
	build/torch/bin/python -m pip install --quiet $(TORCH) --editable '.[test]'
	build/torch/bin/python -m pytest -m torch

test-arm: setup
	tests/portability/arm.sh

soak: setup
	$(BIN)/python -m tests.cluster.slurm.soak $(SEED)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: setup
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks.kernel
