PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
# More requirements for test-rl, such as one build of PyTorch.
RL_PINS ?=

.PHONY: run test test-rl lint docs notebook benchmarks

run: .venv/.base
	$(BIN)/causal-gym compare Alarm-v0 --agents uniform,propagating-inference,value-of-information \
		--horizons 350,1000 --runs 100 --jobs 2 --out results/alarm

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

docs: .venv/.docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs
	@echo "Open build/docs/index.html in a browser."

notebook: .venv/.test
	$(BIN)/jupytext --to notebook --update docs/tutorial.md

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | .venv/pyvenv.cfg
	@echo "Installing into .venv. The first time, this takes a minute or two."
	$(BIN)/python -m pip install -e .
	touch $@

.venv-rl/.rl: pyproject.toml
	$(PYTHON) -m venv .venv-rl
	.venv-rl/bin/python -m pip install -e ".[test-rl]" $(RL_PINS)
	touch $@

# One stamp for each extra of pyproject.toml.
.venv/.%: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -e ".[$*]"
	touch $@ .venv/.base
