PYTHON ?= python3
BIN := .venv/bin

.PHONY: example replicate test test-slurm test-long lint dev

example: .venv/.installed-user
	$(BIN)/hlba run examples/simulated/study.yaml --out results --cores 2

# The paper's tables and figures. DATA names a copy of forstmann.rda, for a machine with no internet.
SETTINGS ?= examples/paper/full.yaml
replicate: .venv/.installed-user
	$(BIN)/snakemake --snakefile workflow/replicate.smk --cores all --keep-going --rerun-incomplete --nolock \
		--configfile "$(SETTINGS)" --config out=replication $(if $(DATA),"data=$(DATA)")

test: dev
	$(BIN)/pytest -n 2

# Needs SLURM and munge installed, but not running: the tests start a private cluster and stop it.
test-slurm: dev
	$(BIN)/pytest -m slurm

test-long: dev
	$(BIN)/pytest -m long

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check workflow
	$(BIN)/snakemake --lint --config out=build/lint
	$(BIN)/snakemake --lint --snakefile workflow/replicate.smk --config out=build/lint

dev: .venv/.installed-dev

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed-user: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[mpich]"
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[mpich,dev]"
	touch .venv/.installed-user $@
