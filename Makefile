PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# CVXPY picks Mosek wherever it can be imported, and fails if it has no licence. So without one, it
# goes only into .venv/mosek, where the tests of its adapter find it.
LICENCE := $(MOSEKLM_LICENSE_FILE)$(wildcard $(HOME)/mosek/mosek.lic)
# DATASET_DIR names a folder with the paper's two series, for a machine that cannot download them.
DATASET := $(if $(DATASET_DIR),--dataset-dir "$(DATASET_DIR)")

.PHONY: reproduce test test-applications test-commands test-install test-mutants test-slurm results models

reproduce: .venv/.installed
	$(BIN)/python -m experiments.reproduce $(if $(ONLY),--only $(ONLY)) $(DATASET)

test: .venv/.installed
	$(BIN)/nox

test-commands: .venv/.installed
	$(BIN)/nox --session commands

test-mutants: .venv/.installed
	PYTHONPATH=. $(BIN)/python tests/general/mutants.py

test-applications: .venv/.installed
	$(BIN)/nox --session applications

test-slurm: .venv/.installed
	$(BIN)/python tests/slurm_sweep.py

test-install: .venv/.installed
	$(BIN)/nox --session install

results: .venv/.installed
	$(BIN)/python -m experiments.reproduce --budget paper $(if $(ONLY),--only $(ONLY),--publish) $(if $(PART),--part $(PART)) $(DATASET)

models: .venv/.installed
	$(BIN)/python -m experiments.ship_models

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[dev]"
	$(INSTALL) --no-deps --upgrade --target .venv/mosek mosek
	$(if $(LICENCE),$(INSTALL) mosek,$(BIN)/python -m pip uninstall --quiet --yes mosek)
	touch $@
