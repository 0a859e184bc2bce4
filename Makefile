PYTHON ?= python3
BIN := .venv/bin
# Set to a folder of published files to include the tests that read them.
REFERENCE_DATA ?=
PYTEST = $(BIN)/pytest tests -n 2 --dist worksteal $(if $(REFERENCE_DATA),--reference-data="$(REFERENCE_DATA)")

.PHONY: demo test test-slow lint docs benchmark

.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.test: .venv/.base
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	$(BIN)/pip install --quiet --editable '.[rebound]' || echo "ASSIST did not build, so its tests will be skipped."
	touch $@

.venv/.all: .venv/.test
	$(BIN)/pip install --quiet --editable '.[rebound,asteroids]'
	touch $@

demo: .venv/.base
	$(BIN)/lovflow run catalogs/2024YR4-2025-01.toml --out results.zarr

test: .venv/.test
	$(PYTEST)

test-slow: .venv/.all
	$(PYTEST) -m slow

lint: .venv/.test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.base
	$(BIN)/python -X utf8 -c "from lovflow.store.registry import manual_page; print(manual_page(), end='')" > docs/variables.md

benchmark: .venv/.all
	$(BIN)/pip install --quiet --prefer-binary --editable '.[benchmark]'
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scaling.py
