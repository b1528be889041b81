#!/usr/bin/env bash
# Runs the tests with the lowest version of each dependency that pyproject.toml allows.
# Any arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/../.."
venv=$(mktemp -d)
trap 'rm -rf "$venv"' EXIT

"${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/pip" install --quiet uv
"$venv/bin/uv" pip install --quiet --python "$venv" --resolution lowest-direct \
    --only-binary :all: --no-binary esgrad --editable '.[dev]'
"$venv/bin/python" -m pytest -n auto --maxprocesses 4 --dist worksteal "$@"
