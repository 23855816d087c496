# The first Python that the pinned versions install on, or else python3. Each is run, since pyenv has shims for all.
IS_SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))
ifndef PYTHON
PYTHON := $(shell for each in .venv/bin/python python3 python3.14 python3.13 python3.12 python3.11; do \
	$$each -c '$(IS_SUPPORTED)' 2>/dev/null && echo $$each && exit; done; echo python3)
endif
VERSION := $(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null)
ifneq ($(shell $(PYTHON) -c 'import sys; print(sys.version_info >= (3, 11))' 2>/dev/null),True)
$(error blindlink needs Python 3.11 or later, and $(PYTHON) is $(or $(VERSION),not installed). Name another: make run PYTHON=python3.12)
endif

BIN := .venv/bin
PIP_INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: run install test test-generic test-system test-install test-compose test-lowest test-newest lint docs

run: install
	@exec $(BIN)/blindlink up $(ARGS)

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup $(ARGS)

# Without the CPU's vector extensions, and with every index and argument of a kernel checked.
test-generic: .venv/installed-dev
	NUMBA_CPU_NAME=generic NUMBA_BOUNDSCHECK=1 \
		$(BIN)/pytest -n auto --maxprocesses 4 tests/ofdm_phy tests/channel_emulator tests/receiver $(ARGS)

test-system: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -m system $(ARGS)

test-install: .venv/installed-dev
	$(BIN)/pytest -m install $(ARGS)

test-compose: .venv/installed-dev
	$(BIN)/pytest -m compose $(ARGS)

test-lowest test-newest: .venv/installed-dev
	.ci/versions $(@:test-%=%) $(ARGS)

docs: .venv/installed-dev
	$(BIN)/python -m deploy.grafana.dashboard
	$(BIN)/python docs/tables.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Named by its version, so that another PYTHON makes the environment again. With the same one, what it holds is kept.
.venv/python-$(VERSION):
	@test -d .venv/lib/python$(VERSION) -a -x $(BIN)/pip || \
		$(PYTHON) -m venv $(if $(wildcard .venv/lib/python$(VERSION)),,--clear) .venv
	@touch $@

.venv/installed: .venv/python-$(VERSION) pyproject.toml constraints.txt
	@echo "Installing blindlink into .venv, with Python $(VERSION)"
	$(PIP_INSTALL) .
	@touch $@

.venv/installed-dev: .venv/python-$(VERSION) pyproject.toml constraints.txt
	$(PIP_INSTALL) '.[dev]'
	@touch $@ .venv/installed
