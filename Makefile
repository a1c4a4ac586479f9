PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := config daemon filters store

# Python then compiles only the modules that are imported, which is a small share of those installed.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint bench tools compiled

demo: $(VENV)/.installed
	$(BIN)/densecast demo

test: CHOICE := -m 'not slow'
test-slow: CHOICE := -m slow
test-slow: $(VENV)/.installed-test-broker

# Two installs into one environment must not run at once.
$(VENV)/.installed-test-broker: | $(VENV)/.installed-test

test test-slow: $(VENV)/.installed-test
	$(MAKE) --jobs 2 compiled
	$(BIN)/pytest -n 2 --dist worksteal $(CHOICE)

# The tests start many processes, which would otherwise each compile the same code.
compiled: $(VENV)/.compiled-one $(VENV)/.compiled-several

METHODS_one := {"combiners": "auto,bps,tvw,vecm_ms,ims"}
METHODS_several := {"multivariate": true, "combiners": "bps", "agents": "dlm,tvp_var_sv,ms_var,msdsp"}

$(VENV)/.compiled-%: $(VENV)/.installed-test $(shell find config filters -name '*.py')
	$(BIN)/python -m densecast.daemon.service.kernels '$(METHODS_$*)'
	touch $@

tools: $(VENV)/.installed-test $(VENV)/.installed-lint

# mypy and lint-imports do not follow the mapping of folders to packages, so they get a folder of links.
lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/hadolint Dockerfile
	links=$$(mktemp -d) && trap 'rm -r "$$links"' EXIT && mkdir "$$links/densecast" && \
	ln -s $(foreach package,$(PACKAGES),"$(CURDIR)/$(package)") "$$links/densecast" && \
	cp daemon/public/__init__.py "$$links/densecast" && MYPYPATH="$$links" $(BIN)/mypy -p densecast && \
	PYTHONPATH="$$links" $(BIN)/lint-imports --no-cache

# PARTS chooses what to measure, as in `make bench PARTS=jobs:rsv,daemon`.
bench: $(VENV)/.installed-dask
	$(BIN)/python benchmarks/speed.py $(PARTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@
