PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Set to a folder of published files to include the tests that read them.
REFERENCE_DATA ?=
TESTS ?= tests
SITE := build/site
# The matrices are tiny, and the two test processes have the cores.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(TESTS) -n 2 --dist worksteal $(if $(REFERENCE_DATA),--reference-data="$(REFERENCE_DATA)")

.PHONY: demo test test-newest test-slow lint docs benchmark

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test: $(VENV)/.base
	$(BIN)/pip install --quiet --editable '.[test,lint,map]'
	$(BIN)/pip install --quiet --editable '.[rebound]' || echo "ASSIST did not build, so its tests will be skipped."
	touch $@

$(VENV)/.docs: $(VENV)/.base
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@

$(VENV)/.all: $(VENV)/.test $(VENV)/.docs
	$(BIN)/pip install --quiet --editable '.[rebound,asteroids,long,notebook]'
	touch $@

demo: $(VENV)/.base
	$(BIN)/pip install --quiet --editable '.[map]'
	$(BIN)/lovflow run catalogs/2024YR4-2025-01.toml --out results.zarr
	$(BIN)/lovflow plot results.zarr map --out map.png --overwrite

test: $(VENV)/.test
	$(PYTEST)

# The newest Python brings the newest Zarr and xarray, which no longer install on the oldest that lovflow supports.
test-newest:
	python=$$(bash .ci/newest-python) && $(MAKE) test VENV=.venv-newest PYTHON="$$python"

test-slow: $(VENV)/.all
	$(PYTEST) -m slow

lint: $(VENV)/.test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site is built anew each time, because Sphinx repeats no warning about a page that it has already read.
docs: $(VENV)/.docs
	$(BIN)/python -X utf8 -c "from lovflow.tables.registry import manual_page; print(manual_page(), end='')" > docs/variables.md
	rm -rf $(SITE) build/doctrees
	$(BIN)/sphinx-build -W --keep-going -q -c docs -d build/doctrees . $(SITE)
	@echo "The site is at $(SITE)/index.html"

benchmark: $(VENV)/.all
	$(BIN)/pip install --quiet --prefer-binary --editable '.[benchmark]'
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/against_release.py $(if $(REFERENCE_DATA),--astrometry="$(REFERENCE_DATA)/astrometry")
	$(BIN)/python benchmarks/against_release.py --commit 21ae268 --mode adaptive
	$(BIN)/python benchmarks/short_arcs.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/catalogue.py
	$(BIN)/python benchmarks/follow_up.py
	$(BIN)/python benchmarks/report.py
