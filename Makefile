PYTHON ?= python3
DEVICE ?= cuda
BIN := .venv/bin

.PHONY: run test test-slow lint docs gpu-check

run: .venv/installed
	$(BIN)/python evaluate.py algo=wit_borl env.N=3

test: .venv/installed-dev
	$(BIN)/pytest -n auto -m "not slow"

test-slow: .venv/installed-dev
	$(BIN)/pytest -n auto -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, in build/docs. A broken link or an undocumented public name is an error.
docs: .venv/installed-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

# It needs pytest and hypothesis, but neither wandb nor pvlib. It takes .venv if there is one, and
# adds only those two. Otherwise it takes the Python that has your CUDA torch, and installs nothing.
GPU_PYTHON ?= $(firstword $(wildcard $(BIN)/python) $(PYTHON))
gpu-check:
	$(if $(filter $(BIN)/python,$(GPU_PYTHON)),$(BIN)/pip install --quiet -c constraints.txt pytest hypothesis)
	PYTHONPATH=. $(GPU_PYTHON) benchmarks/gpu_check.py $(DEVICE)
	PYTHONPATH=. DEVICE=$(DEVICE) $(GPU_PYTHON) -m pytest -q tests/test_device.py

# The range is that of requires-python in pyproject.toml.
SUPPORTED := -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))'
WANTED := Python 3.11 to 3.13
CHECK_VENV := $(BIN)/python $(SUPPORTED) || { echo "error: .venv is not $(WANTED): remove it" >&2; exit 1; }

$(BIN)/python:
	@$(PYTHON) $(SUPPORTED) || { echo "error: $(PYTHON) is not $(WANTED): add PYTHON=python3.13 or the like" >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@$(CHECK_VENV)
	$(BIN)/pip install --quiet -c constraints.txt -e ".[traces]"
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@$(CHECK_VENV)
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@ .venv/installed
