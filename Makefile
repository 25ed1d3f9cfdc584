PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint docs gallery crash-test benchmark publish

# A real comparison of seven intervals: a table, a cube and a figure.
run: $(VENV)/installed
	$(BIN)/covsim run experiment=compare
	$(BIN)/covsim plot results/compare.zarr --out results/compare.png

# The tests start hundreds of processes, which should not each compile the sources; and many of them only wait.
# SLOW=1 adds those marked slow.
test: $(VENV)/installed-dev
	$(BIN)/python -m compileall -q sim estimators
	$(BIN)/python -m pytest --dist loadgroup --numprocesses $(if $(SLOW),4,3 -m "not slow")

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a searchable site.
docs: $(VENV)/installed-dev
	$(BIN)/python -m sphinx -W -q -c docs/site . build/site
	@echo "Open build/site/index.html"

gallery: $(VENV)/installed
	$(BIN)/python docs/gallery/draw.py

# Kill the driver at 50 random moments, and run 50 studies under chaos; CI does a few, and one.
crash-test: $(VENV)/installed-dev
	COVSIM_KILLS=50 COVSIM_CHAOS=50 bash .ci/slurm with $(BIN)/python -m pytest tests -k "random_moments or chaos"

benchmark: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

# Run every shipped experiment, and rewrite results/published.
publish: $(VENV)/installed
	$(BIN)/python results/published/publish.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "covsim needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	@echo "Installing covsim into $(VENV) (about a minute)"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	@echo "Installing covsim and its test tools into $(VENV)"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[app,formats,jobqueue,test,docs,lint,ci]'
	@touch $@ $(VENV)/installed
