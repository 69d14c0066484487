PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test quick lint bench

run: .venv/.run
	$(BIN)/incomefluct solve configs/household.toml

test: lint
	$(BIN)/pytest -q -n 2

# The core, the defaults and the known answers: under a minute once the kernels are cached.
quick: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 tests/core tests/numerics tests/planning tests/approximation tests/models \
		tests/answers/test_household.py tests/answers/test_growth.py tests/answers/test_life_cycle.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench .venv/.dolo
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	@touch $@

# dolo needs an old NumPy, so it gets an environment of its own.
.venv/.dolo: | $(BIN)/python
	$(PYTHON) -m venv .venv/dolo
	.venv/dolo/bin/pip install -q dolo
	@touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	@touch $@
