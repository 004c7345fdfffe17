PYTHON ?= python3
BIN := .venv/bin

NEWEST ?= build/newest-venv

.PHONY: run test test-newest lint docs figures

run: .venv/.installed
	$(BIN)/python train.py model=psqrnn scenario=3

test: .venv/.installed
	$(BIN)/python -m pytest -n 2

# The newest versions that pyproject.toml allows, in an environment of their own.
test-newest:
	$(PYTHON) -m venv $(NEWEST)
	$(NEWEST)/bin/python -m pip install --quiet --upgrade --upgrade-strategy eager -e ".[dev]"
	$(NEWEST)/bin/python -m pytest -n 2

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed
	$(BIN)/python -m mkdocs build

figures: .venv/.installed
	$(BIN)/python scripts/manual/make_figures.py

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@
