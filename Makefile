PYTHON ?= python3
CORES ?= all
CONFIG ?= config/config.yaml

BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
# Each of the study's jobs starts Python, which takes four times as long without bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: study setup test test-install test-cluster benchmark

study: setup
	"$(BIN)/newtonpod" run "$(CONFIG)" --cores $(CORES)

setup: .venv/ready

.venv/ready: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet -r envs/requirements.txt
	"$(BIN)/python" -m pip install --quiet --no-deps --no-build-isolation --editable .
	"$(BIN)/python" -m compileall -q src
	touch $@

test: setup
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/pytest" --numprocesses 2 --dist loadgroup -m "not install and not cluster"

test-install: setup
	"$(BIN)/pytest" -m install

test-cluster: setup
	"$(BIN)/pytest" -m cluster

benchmark: setup
	"$(BIN)/python" -m pip install --quiet -c envs/requirements.txt -r envs/requirements-benchmark.txt
	"$(BIN)/python" -m benchmarks $(PARTS)
