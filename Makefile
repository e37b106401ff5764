PYTHON ?= python3
BIN := .venv/bin
NOTEBOOKS ?= $(wildcard notebooks/*.ipynb)
export OPENBLAS_NUM_THREADS = 1

.PHONY: book picture results everything test lint test-unit test-notebooks test-site test-wheel test-newest bench notebooks kernels
.NOTPARALLEL:

book: kernels  ## `jupyter-book build .`, strictly; _build/html is replaced whole or not at all
	$(BIN)/python -m book.build

picture: book  ## copy the README's picture from the book
	cp executed/parts/bias.runaways.1.png book/readme.png

results: kernels  ## compute the stored results that are missing or out of date (hours, from nothing)
	$(BIN)/python -m book.results

everything:  ## forget the stored results and the built pages, and make them all again
	rm -rf results _build
	$(MAKE) results book

test: lint test-unit test-notebooks

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test-unit: kernels
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-notebooks: kernels  ## compare each notebook with its stored outputs
	$(BIN)/pytest -q -n auto --maxprocesses 4 --nbval $(NOTEBOOKS)

test-site: .venv/installed  ## after `make book`: drive the site in Chromium
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m site

test-wheel: .venv/installed  ## install from a wheel and from git, in a clean environment
	$(BIN)/pytest -q -m wheel

NEWEST = _build/newest
$(NEWEST)/installed: pyproject.toml
	rm -rf $(NEWEST)
	micromamba create -q -y -p "$(CURDIR)/$(NEWEST)" -c conda-forge python=3.14 pip
	$(NEWEST)/bin/python -m pip install -q --no-compile -e ".[book,dask]" pytest pytest-xdist hypothesis
	$(NEWEST)/bin/python -c "import lqcore.loop"
	touch $@

test-newest: $(NEWEST)/installed  ## workers, checkpoints and releases, on the newest Python with no pins
	$(NEWEST)/bin/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal \
		tests/study/test_scripts.py tests/study/test_workers.py tests/study/test_packing.py \
		tests/study/test_round_trip.py tests/release

bench: kernels
	$(BIN)/python -m benchmarks

notebooks: kernels  ## store new outputs, after a change that was meant to alter them
	$(BIN)/python -m book.refresh $(NOTEBOOKS)

# Compile once, before parallel workers each would.
kernels: .venv/installed
	$(BIN)/python -c "import lqcore.loop"

# An environment holds the path of its checkout. So the stamp names the folder that it was made in,
# and counts for nothing after a copy or a move.
ifneq ($(shell cat .venv/installed 2>/dev/null),$(CURDIR))
.PHONY: .venv/installed
endif
SAME_PYTHON = test "$$($(BIN)/python -V 2>&1)" = "$$($(PYTHON) -V)"
SAME_FOLDER = { test ! -f $(BIN)/pip || grep -qF "$$(pwd -P)/.venv/" $(BIN)/pip; }

# An environment that another Python or another folder left behind is made again from nothing.
.venv/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 15) else "error: $(PYTHON) is Python %d.%d, and lqcore needs 3.11 to 3.14 for its pinned packages. Name another, as in: make book PYTHON=python3.13" % sys.version_info[:2])'
	$(PYTHON) -m venv $$($(SAME_PYTHON) && $(SAME_FOLDER) || echo --clear) .venv
	$(BIN)/python -m pip install -q -r requirements.txt
	pwd -P > $@
