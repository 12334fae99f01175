PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Many tests start a process, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs mutants benchmark tables

demo: $(VENV)/.installed
	$(BIN)/robustsp budgeted instances/roads.csv --source Depot --target Port --cost toll \
		--limit time=45 --deviation time=delay --gamma time=3

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "Open build/docs/index.html"

mutants: $(VENV)/.installed-dev
	ROBUSTSP_EXAMPLES=24 $(BIN)/python tests/mutants.py $(ONLY)

benchmark: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet -r benchmarks/requirements.txt
	$(BIN)/python -m benchmarks $(SUITES) $(FLAGS)

tables: FLAGS = --write
tables: benchmark

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[dev]"
	touch $@ $(VENV)/.installed
