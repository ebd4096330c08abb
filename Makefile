PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --constraint constraints.txt
# Compiling all the bytecode would slow the install. Python compiles what it imports, and must keep that.
unexport PYTHONDONTWRITEBYTECODE
PYTEST_OPTIONS := --quiet --numprocesses 2 --dist loadfile $(if $(ALL),,-m "not slow")

.PHONY: forecast test test-oldest lint docs read-site installs bench studies clusters priors

forecast: .venv/installed
	$(BIN)/ensemble run jobs/socal.toml

# The quick tests. ALL=1 adds those that are marked slow.
test: .venv/installed-dev
	$(BIN)/pytest $(PYTEST_OPTIONS)

# The quick tests, with every dependency at its lower bound.
test-oldest:
	$(PYTHON) -m venv build/oldest
	$(PYTHON) tests/distribution/lower_bounds.py > build/oldest/constraints.txt
	build/oldest/bin/pip install --quiet --constraint build/oldest/constraints.txt --editable '.[dev]'
	build/oldest/bin/pytest $(PYTEST_OPTIONS)

docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

read-site: docs .venv/installed-dev
	$(BIN)/python -m tests.read_site

installs: .venv/installed-dev
	$(BIN)/python -m tests.distribution.installs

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

# The bundled priors of the model `aftershocks`. Those for local networks need the reference data.
priors: .venv/installed-dev
	$(BIN)/ensemble learn data/world-usgs.csv.xz --from-scratch --overwrite -o data/aftershock-priors.zarr
	$(BIN)/python -m tests.studies.local_priors

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the dependencies into .venv. This is done once, and can take a minute."
	$(PIP) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the dependencies and the test tools into .venv. This is done once."
	$(PIP) --editable '.[dev]'
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[docs]'
	touch $@ .venv/installed
