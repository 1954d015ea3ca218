PYTHON ?= python3
BIN := .venv/bin
# As pip does for an installed copy. Where Python may not cache bytecode, each command would compile its own.
COMPILE := $(BIN)/python -m compileall -q engine

.PHONY: demo test bench docs

demo: .venv/.installed
	$(BIN)/closebell demo $(ARGS)

test: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(COMPILE)
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

bench: .venv/.installed-bench
	$(COMPILE)
	$(BIN)/python -m benchmarks $(ARGS)

docs: .venv/.installed
	$(BIN)/python -m scripts.make_docs

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Closebell needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@ .venv/.installed
