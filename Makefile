PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint constraints.txt --editable

.PHONY: run test lint benchmarks

run: .venv/.product
	$(BIN)/hvactwin run houses

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile

# mypy and import-linter cannot follow setuptools' package-dir, so they read the tree as it is installed.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	cp -r src/hvactwin pyproject.toml "$$tree" && cp -r sims controllers scenarios "$$tree/hvactwin" && \
	cd "$$tree" && "$(CURDIR)/$(BIN)/mypy" --cache-dir "$(CURDIR)/.mypy_cache" -p hvactwin && \
	"$(CURDIR)/$(BIN)/lint-imports" --no-cache

benchmarks: .venv/.dev
	$(BIN)/python benchmarks/run.py

.venv/.product: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) '.[dev]'
	touch $@ .venv/.product

# uv installs in seconds what takes pip minutes.
$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv
