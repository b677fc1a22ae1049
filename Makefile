PYTHON ?= python3
DEVICE ?= cuda
BIN := .venv/bin

.PHONY: run test test-slow lint gpu-check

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

# It needs neither wandb nor pvlib, and installs nothing.
# It takes .venv if there is one, and otherwise the Python that has your CUDA torch.
GPU_PYTHON ?= $(firstword $(wildcard $(BIN)/python) $(PYTHON))
gpu-check:
	PYTHONPATH=. $(GPU_PYTHON) benchmarks/gpu_check.py $(DEVICE)
	PYTHONPATH=. DEVICE=$(DEVICE) $(GPU_PYTHON) -m pytest -q tests/test_device.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e ".[traces]"
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@ .venv/installed
