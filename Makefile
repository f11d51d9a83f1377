PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: table3 test lint results

table3: $(INSTALLED)
	$(BIN)/workbench run table3

test: $(INSTALLED)
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@
