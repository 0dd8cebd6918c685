PYTHON ?= python3
CORES ?= all
CONFIG ?= config/config.yaml

BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
# Python takes four times as long to start without bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: study setup test test-slow test-install test-cluster benchmark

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

# What only the tests or the benchmarks need.
.venv/ready-%: envs/requirements-%.txt .venv/ready
	"$(BIN)/python" -m pip install --quiet -c envs/requirements.txt -r $<
	touch $@

test: .venv/ready-test
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/pytest" --numprocesses 2 --dist loadgroup -m "not (slow or install or cluster)"

test-slow: .venv/ready-test
	"$(BIN)/pytest" --numprocesses 2 --dist loadgroup -m slow

test-install: .venv/ready-test
	"$(BIN)/pytest" -m install tests/study/test_install.py

test-cluster: .venv/ready-test
	"$(BIN)/pytest" -m cluster tests/study/test_cluster.py

benchmark: .venv/ready-benchmark
	"$(BIN)/python" -m benchmarks $(PARTS)
