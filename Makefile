PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := config daemon filters store

.PHONY: demo test lint bench

demo: $(VENV)/.installed
	$(BIN)/densecast demo

test: $(VENV)/.installed-test
	$(BIN)/pytest -n 2

# mypy does not follow the mapping of folders to packages, so it gets a folder of links.
lint: $(VENV)/.installed-test $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/hadolint Dockerfile
	links=$$(mktemp -d) && trap 'rm -r "$$links"' EXIT && mkdir "$$links/densecast" && \
	ln -s $(foreach package,$(PACKAGES),"$(CURDIR)/$(package)") "$$links/densecast" && \
	MYPYPATH="$$links" $(BIN)/mypy -p densecast

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/filter_step.py
	$(BIN)/python benchmarks/idle_memory.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
