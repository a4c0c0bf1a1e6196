# Every target sets up .venv first. Pass options with ARGS: make run ARGS="--jobs 1 --force".
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# As an installed package is. Under PYTHONDONTWRITEBYTECODE, each new process would take a second.
COMPILE := $(BIN)/python -m compileall -q rarecredit
EXPERIMENTS := $(basename $(notdir $(wildcard configs/*.yaml)))

.PHONY: run all $(EXPERIMENTS) published-results test lint format schema benchmarks

run: glasserman_li

all: $(VENV)/.installed
	$(BIN)/rarecredit run configs/*.yaml $(ARGS)
	$(BIN)/python -m benchmarks.published

$(EXPERIMENTS): $(VENV)/.installed
	$(BIN)/rarecredit run configs/$@.yaml $(ARGS)

published-results: $(VENV)/.installed
	$(BIN)/python -m benchmarks.published

test: $(VENV)/.installed-dev
	$(COMPILE)
	$(BIN)/pytest -n 2 $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: $(VENV)/.installed-dev
	$(BIN)/ruff check --fix
	$(BIN)/ruff format

schema: $(VENV)/.installed
	$(BIN)/rarecredit schema > $(VENV)/schema.json
	mv $(VENV)/schema.json configs/rarecredit.schema.json

benchmarks: $(VENV)/.installed-benchmarks
	$(COMPILE)
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@ $(VENV)/.installed
