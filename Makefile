PYTHON ?= python3
BIN := .venv/bin
PRODUCT := .venv/.product
TOOLS := .venv/.installed
PEERS := .venv-peers
CUDA := .venv-cuda
# As a variable, the pins also reach the environment in which pip builds surto.
INSTALL := PIP_CONSTRAINT=constraints.txt $(BIN)/python -m pip install --quiet
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4

.PHONY: demo test test-thorough test-gpu test-versions test-oldest test-newest test-today lint bench notebooks docs docs-examples translations

demo: $(PRODUCT)
	$(BIN)/surto demo

test: $(TOOLS)
	$(PYTEST) --dist loadfile

test-thorough: $(TOOLS)
	XLA_FLAGS=--xla_cpu_use_fusion_emitters=false $(PYTEST) --dist loadfile -m "thorough and not slow"

test-gpu: $(TOOLS) $(CUDA)/.installed
	$(PYTEST) -m gpu tests/gpu

test-versions: $(TOOLS)
	$(MAKE) -j2 test-oldest test-newest

test-oldest test-newest test-today: $(TOOLS)
	$(BIN)/python tools/try_install.py $(@:test-%=%)

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(TOOLS) $(PEERS)/.installed
	$(BIN)/python benchmarks/run_all.py

docs: $(TOOLS)
	$(BIN)/sphinx-build -q -E -W --keep-going -c tools/manual -d build/doctrees docs site
	@echo "Open site/index.html"

docs-examples: $(TOOLS)
	MPLBACKEND=Agg $(BIN)/python -m tools.manual.examples $(PAGES)

translations: $(TOOLS)
	$(BIN)/python tools/update_translations.py

notebooks: $(TOOLS)
	$(BIN)/python tools/run_notebooks.py

$(PEERS)/.installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet -r $<
	touch $@

$(CUDA)/.installed: tests/gpu/requirements.txt | $(TOOLS)
	$(INSTALL) --no-deps --upgrade --target $(CUDA) -r $<
	touch $@

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "surto needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

$(PRODUCT): pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) -e .
	touch $@

$(TOOLS): pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) -e ".[dev]"
	touch $@ $(PRODUCT)
