PYTHON ?= python3
BIN := .venv/bin
# More requirements for test-rl, such as one build of PyTorch.
RL_PINS ?=

.PHONY: run test test-rl lint benchmarks

run: .venv/.base
	$(BIN)/causal-gym compare alarm --target BP=NORMAL \
		--agents uniform,successive-rejects,propagating-inference \
		--horizons 100,300,1000 --runs 200 --seed 0 --out results/alarm

test: .venv/.test
	$(BIN)/pytest -n 2 --dist worksteal

# PyTorch gets a virtual environment of its own, since pgmpy imports it wherever it finds it.
test-rl: .venv-rl/.rl
	.venv-rl/bin/pytest tests/rl/test_*.py

benchmarks: .venv/.benchmarks
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/inference.py

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	@echo "Installing into .venv. The first time, this takes a minute or two."
	$(BIN)/python -m pip install -e .
	touch $@

.venv-rl/.rl: pyproject.toml
	$(PYTHON) -m venv .venv-rl
	.venv-rl/bin/python -m pip install -e ".[test-rl]" $(RL_PINS)
	touch $@

# One stamp for each extra of pyproject.toml.
.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e ".[$*]"
	touch $@ .venv/.base
