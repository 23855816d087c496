PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin

.PHONY: run install test test-generic test-system test-install test-compose lint docs

run: install
	@exec $(BIN)/blindlink up $(ARGS)

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup $(ARGS)

# Without the CPU's vector extensions, and with every index and argument of a kernel checked.
test-generic: .venv/installed-dev
	NUMBA_CPU_NAME=generic NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=.venv/generic-kernels \
		$(BIN)/pytest -n auto --maxprocesses 4 tests/ofdm_phy tests/channel_emulator tests/receiver $(ARGS)

test-system: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -m system $(ARGS)

test-install: .venv/installed-dev
	$(BIN)/pytest -m install $(ARGS)

test-compose: .venv/installed-dev
	$(BIN)/pytest -m compose $(ARGS)

docs: .venv/installed-dev
	$(BIN)/python -m deploy.grafana.dashboard
	$(BIN)/python docs/tables.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing blindlink into .venv"
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed constraints.txt
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
