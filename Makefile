PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint

run: .venv/.base
	$(BIN)/causal-gym compare alarm --target BP=NORMAL \
		--agents uniform,successive-rejects,propagating-inference \
		--horizons 100,300,1000 --runs 200 --seed 0 --out results/alarm

test: .venv/.test
	$(BIN)/pytest -n 2

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

# One stamp for each extra of pyproject.toml.
.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@ .venv/.base
