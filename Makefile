PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/.product
	$(BIN)/ensemble run examples/demo.toml
	$(BIN)/ensemble window examples/demo.toml
	$(BIN)/ensemble reduce examples/demo.zarr --k-range 0 0.12 --plot examples/demo.png
	@echo "Explore it with: $(BIN)/ensemble dashboard examples/demo.zarr"

test: .venv/.tests
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/.product: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.11 ...")'
	@echo "Installing into .venv, which takes about a minute."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable .
	@touch $@

.venv/.tests: .venv/.product
	$(BIN)/pip install --quiet --no-compile --editable '.[test]'
	@touch $@
