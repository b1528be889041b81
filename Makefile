# Everything is installed into .venv. Pass keys to train as: make train ARGS="seed=1"
PYTHON ?= python3
BIN := .venv/bin

.PHONY: train test lint install frameworks

train: install
	$(BIN)/python -m esgrad.train env=BipedalWalker estimator=trrg $(ARGS)

test: install
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/installed

# PyTorch, JAX, ONNX, EnvPool and pyribs, without which their tests skip. They take gigabytes.
frameworks: install
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[frameworks]'

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "esgrad needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@
