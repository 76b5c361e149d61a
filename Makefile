PYTHON ?= python3
BIN := .venv/bin

.PHONY: reproduce test test-install results models

reproduce: .venv/.installed
	$(BIN)/python -m experiments.reproduce

test: .venv/.installed
	$(BIN)/nox

test-install: .venv/.installed
	$(BIN)/nox --session install

results: .venv/.installed
	$(BIN)/python -m experiments.reproduce --budget paper --publish

models: .venv/.installed
	$(BIN)/python -m experiments.ship_models

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
