PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: forecast test lint bench studies clusters priors

forecast: .venv/installed
	$(BIN)/ensemble run jobs/socal.toml

test: .venv/installed-dev
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Both take ONLY="NAME ..." to run some of the modules in their folder.
bench: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks $(ONLY)

studies: .venv/installed-dev
	$(BIN)/python -m tests.studies $(ONLY)

# The main job on three hosts with TLS and S3, and through Slurm; ONLY=tls or ONLY=slurm. Needs root on Debian.
clusters: .venv/installed-dev
	bash tests/clusters/install.sh
	$(BIN)/python -m tests.clusters $(ONLY)

# The bundled priors of the model `aftershocks`.
priors: .venv/installed
	$(BIN)/ensemble learn data/world-usgs.csv.xz --from-scratch --overwrite -o data/aftershock-priors.zarr

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[dev]'
	touch $@ .venv/installed
