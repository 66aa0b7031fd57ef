PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

.PHONY: run test paper lint install

# make run ARGS="system=ieee68 criteria=operational"
run: $(INSTALLED)
	$(BIN)/ttc $(ARGS)

test: $(INSTALLED)
	$(BIN)/python -m pytest

# Every experiment of the paper, into runs/paper/. A second call does only what is missing.
PAPER ?= runs/paper
paper: $(INSTALLED)
	$(BIN)/ttc -m system=ieee39,ieee68 task=sample,trajectory,sensitivity,compare out=$(PAPER) $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -e ".[dev]"
	touch $@
