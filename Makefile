# Everything is installed into .venv. Pass keys to train as: make train ARGS="seed=1"
PYTHON ?= python3
BIN := .venv/bin

.PHONY: train test lint docs install frameworks

train: install
	$(BIN)/python -m esgrad.train env=BipedalWalker estimator=trrg $(ARGS)

test: install
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The site is then in build/docs. To read it with search: .venv/bin/mkdocs serve
# The variable turns off the theme's notice that its successor is Zensical.
docs: install
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[docs]'
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

install: .venv/installed

# PyTorch, JAX, ONNX, EnvPool and pyribs, without which their tests skip. They take gigabytes.
frameworks: install
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[frameworks]'

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "esgrad needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@
