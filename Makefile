PYTHON ?= python3
BIN := .venv/bin
# A second core halves the wait. Each series' rows still take turns on one core.
JOBS ?= $(shell $(PYTHON) -c "import os; print(min(os.cpu_count() or 1, 2))")
INSTALL ?= $(BIN)/python -m pip install
INSTALLED := .venv/installed
EXPERIMENTS := table3 audit speed suite spectra pairings heavy-tails online \
	unknown-parameters convergence posteriors propagation nonlinear

.PHONY: table3 test lint docs gallery results

table3: $(INSTALLED)
	$(BIN)/workbench run table3 --jobs $(JOBS)

test: $(INSTALLED)
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# The manual, as site/index.html. Any warning or broken link is an error.
docs: $(INSTALLED)
	rm -rf site
	$(BIN)/sphinx-build -q -W -c docs/_site . site
	$(BIN)/python -m tests.docs.site site

gallery: $(INSTALLED)
	set -e; cd docs/images/gallery; for picture in *.png; do \
		$(CURDIR)/$(BIN)/python $(CURDIR)/examples/$${picture%.png}.py; done

# One after another, since they are timed. The cache is ignored, so that no time is stale.
results: $(INSTALLED)
	set -e; for name in $(EXPERIMENTS); do $(BIN)/workbench run $$name --fresh --strict; done
	$(BIN)/workbench run leaderboard --fresh --jobs $(JOBS)
	$(BIN)/python -m experiments._slim $(addprefix results/,$(filter-out table3,$(EXPERIMENTS)))

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --quiet -c constraints.txt -e ".[dev]"
	touch $@
