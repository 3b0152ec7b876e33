# Every target sets up .venv first if it has to. Name another interpreter with: make PYTHON=python3.12
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11 python; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
STUDY ?= hbv-india
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: report test lint bench

report: .venv/has-package
	$(BIN)/epithresh report $(STUDY) -o report

test: .venv/has-tools
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-peers
	$(BIN)/python benchmarks/run.py $(ONLY)

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "epithresh needs Python 3.11 or newer."; exit 1; }
	$(PYTHON) -m venv .venv

.venv/has-package: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/has-tools: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[dev]"
	@touch $@ .venv/has-package

.venv/has-peers: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[bench]"
	@touch $@ .venv/has-package
