PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# One for each Python, since that decides the line of jax: 0.10 for 3.11, and 0.12 from 3.12 on.
GPU_VENV ?= .venv-gpu/$(notdir $(PYTHON))
INSTALL := $(BIN)/python -m pip install --quiet --editable
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4

.PHONY: demo test exhaustive lint gpu-check bench clean

demo: $(VENV)/.base
	$(BIN)/jaxrcp demo

test: $(VENV)/.dev
	$(PYTEST) --dist loadfile $(ARGS)

exhaustive: $(VENV)/.dev
	$(PYTEST) --dist worksteal -m exhaustive $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# ARGS=--full compiles every program for every card. XLA's CUDA plugin is only for Linux.
gpu-check: $(GPU_VENV)/.ready
	$(GPU_VENV)/bin/python -m gpu_check $(ARGS)

# DATA names a folder of public problems; without it, those benchmarks are left out.
bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run_all.py $(if $(DATA),--data $(DATA)) \
		$(if $(BASELINE),--baseline $(BASELINE)) $(if $(RELEASE),--release $(RELEASE))

clean:
	rm -rf $(VENV) .venv-gpu benchmarks/out

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxrcp needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

# The compiler alone: the plugin at jaxlib's version, and ptxas. No CUDA library or driver.
$(GPU_VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(GPU_VENV)
	$(GPU_VENV)/bin/python -m pip install --quiet --no-compile --editable .
	v=$$($(GPU_VENV)/bin/python -c 'import jaxlib; print(jaxlib.__version__)') && \
	$(GPU_VENV)/bin/python -m pip install --quiet --no-compile \
		jax-cuda12-pjrt==$$v jax-cuda12-plugin==$$v nvidia-cuda-nvcc-cu12
	@touch $@

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@
