PYTHON ?= python3
BIN := .venv/bin
# The Solidity tools come from npm. Without Node, what needs them is skipped.
NODE_MODULES := $(if $(shell command -v npm),contracts/node_modules/.installed)
# One more than two cores, since many tests wait for a node, a server or a browser.
WORKERS ?= 3

.PHONY: demo install test lint slither artifacts bench mutate prove translations

demo: install
	@$(BIN)/peerwatt demo --rules community $(ARGS)

install: .venv/.installed

test: .venv/.installed-dev $(NODE_MODULES)
	$(if $(NODE_MODULES),,@echo "Node is missing: skipping the Solidity tests")
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile $(ARGS)

lint: .venv/.installed-dev contracts/node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	cd contracts && npm run --silent fmt:check && npm run --silent artifacts:check

slither artifacts mutate prove: contracts/node_modules/.installed
	cd contracts && npm run --silent $@ -- $(ARGS)

translations: install
	$(BIN)/python -m tests.catalogues

bench: .venv/.installed-dev contracts/node_modules/.installed
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Peerwatt needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing Peerwatt into .venv, which takes a minute or two the first time"
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing Peerwatt and its test tools into .venv"
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/.installed

contracts/node_modules/.installed: contracts/package-lock.json
	cd contracts && npm ci --ignore-scripts --no-audit --no-fund
	@touch $@
