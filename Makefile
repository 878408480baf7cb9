PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint constraints.txt --editable
PIN := $(BIN)/uv pip compile --quiet --upgrade --no-header --no-annotate pyproject.toml

# With a worker on every core, the threads of linear algebra only get in each other's way.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder --ignore tests/peers

SHELL := bash
.SHELLFLAGS := -o pipefail -c

.PHONY: run test test-slow test-peers test-long lint benchmarks constraints

run: .venv/.product
	$(BIN)/hvactwin run smart-thermostats

test: .venv/.dev
	$(PYTEST) -m "not slow and not long"

test-slow: .venv/.dev
	$(PYTEST) -m "slow and not long"

test-peers: .venv/.peers
	OMP_NUM_THREADS=1 .venv/peers/bin/pytest tests/peers

test-long: .venv/.dev
	$(PYTEST) -m long

# mypy and import-linter cannot follow setuptools' package-dir, and a strict editable install would make them name
# links under build/. So they read a copy laid out as it is installed, and sed gives the real files' names.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	cp -r src/hvactwin pyproject.toml "$$tree" && cp -r sims controllers scenarios "$$tree/hvactwin" && \
	cd "$$tree" && "$(CURDIR)/$(BIN)/mypy" --cache-dir "$(CURDIR)/.mypy_cache" -p hvactwin | \
	sed -E 's#^hvactwin/(sims|controllers|scenarios)/#\1/#; s#^hvactwin/#src/hvactwin/#' && \
	"$(CURDIR)/$(BIN)/lint-imports" --no-cache

benchmarks: test-long
	$(BIN)/python benchmarks/run.py

constraints: | $(BIN)/uv
	$(PIN) --extra dev --output-file constraints.txt
	$(PIN) --extra peers --output-file constraints-peers.txt

.venv/.product: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) '.[dev]'
	touch $@ .venv/.product

.venv/.peers: pyproject.toml constraints-peers.txt | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/peers
	$(BIN)/uv pip install --quiet --python .venv/peers --constraint constraints-peers.txt --editable '.[peers]'
	touch $@

# uv installs in seconds what takes pip minutes.
$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv
