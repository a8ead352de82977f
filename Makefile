PYTHON ?= python3
BIN := .venv/bin
NOTEBOOKS ?= $(shell find nbs -name '*.ipynb' -not -path '*/.ipynb_checkpoints/*' | sort)
TESTS ?= tests nbs
PYTEST := -q -n auto --maxprocesses 4 --dist loadfile -p forked_kernels \
	--nbval-lax --nbval-current-env --nbval-sanitize-with tests/nbval.cfg

.PHONY: replicate test help book bench lab export notebooks scorecard lint oldest

replicate: .venv/has-base  ## regenerate the papers into report/; ARGS="juhl --full" or ARGS=--download passes options on
	$(BIN)/nprlit replicate $(ARGS)

test: .venv/has-dev  ## the tests, and every notebook; TESTS=tests/test_assess.py picks some
	OMP_NUM_THREADS=1 TQDM_DISABLE=1 $(BIN)/pytest $(PYTEST) $(TESTS)

help:  ## this list
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

book: .venv/has-book  ## the book as a site, in build/book/html
	$(BIN)/python docs/book/build.py

bench: .venv/has-bench  ## timings, as Markdown; ARGS="peers -k 140" picks some, ARGS=--write updates the docs
	OMP_NUM_THREADS=1 TQDM_DISABLE=1 $(BIN)/python benchmarks/run.py $(ARGS)

lab: .venv/has-notebooks  ## JupyterLab, on the tour
	$(BIN)/jupyter lab --notebook-dir=. nbs/index.ipynb $(ARGS)

export: .venv/has-dev  ## write nprlit/ from nbs/
	$(BIN)/nbdev-export

notebooks: export  ## export, then run the notebooks at full size and store their outputs
	PATH="$(CURDIR)/$(BIN):$$PATH" NPRLIT_FULL=1 TQDM_DISABLE=1 $(BIN)/jupyter nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.record_timing=False --coalesce-streams $(NOTEBOOKS)

scorecard: .venv/has-base  ## a full replication, and docs/scorecard.md from its ledger
	$(BIN)/python -c 'import pathlib; from nprlit.reports import replication as r; \
		pathlib.Path("docs/scorecard.md").write_text(r.scorecard_markdown(r.replicate(full=True)), "utf-8")'

lint: .venv/has-dev  ## ruff on all code, and mypy on the package
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

oldest:  ## the tests, on the oldest versions that settings.ini allows
	$(PYTHON) -m venv --clear build/oldest
	grep -oE '[a-z0-9_-]+>=[0-9.]+' settings.ini | grep -vE '^(setuptools|nbval)' | sed 's/>=/==/' > build/oldest/floors.txt
	build/oldest/bin/pip install --quiet --disable-pip-version-check --constraint build/oldest/floors.txt --editable '.[dev,cluster]'
	OMP_NUM_THREADS=1 TQDM_DISABLE=1 build/oldest/bin/pytest $(PYTEST) tests

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nprlit needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv

EXTRAS_dev := [dev,cluster]
EXTRAS_bench := [bench]
EXTRAS_book := [book]
EXTRAS_notebooks := [notebooks]
.venv/has-%: settings.ini setup.py pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv; the first time takes a few minutes."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS_$*)'
	@$(BIN)/python -m compileall -q nprlit  # as pip does for a package that is not editable
	@touch $@
