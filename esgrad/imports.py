"""Objects that are named as `module:Name` or `file.py:Name`, here or in another process."""

import importlib
import json
import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from esgrad import checks
from esgrad.errors import InputError, summary, unknown

T = TypeVar("T")


def is_reference(name: str) -> bool:
    """Whether using `name` would import something."""
    return ":" in name


def may_name_code(value: Any) -> bool:
    """Whether someone else's code, given this as an argument, could import what it names."""
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        return any(map(may_name_code, value))
    return isinstance(value, str) and is_reference(value)


def anchored(reference: str) -> str:
    """`reference` with a file's path made absolute, so that it holds from any folder."""
    source, _, name = reference.rpartition(":")
    if not source.endswith(".py"):
        return reference
    return f"{checks.path('the file to import', source).resolve()}:{name}"


def import_source(reference: str) -> ModuleType:
    """The module or file before the colon."""
    source = anchored(reference).rpartition(":")[0]
    try:
        if source.endswith(".py"):
            return _import_file(Path(source))
        return importlib.import_module(source)
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # A script may parse arguments as it is imported.
        raise InputError(f"could not import {source}: {summary(error)}") from error


def import_object(reference: str) -> Any:
    module, name = import_source(reference), reference.rpartition(":")[2]
    if not hasattr(module, name):
        public = [found for found in vars(module) if not found.startswith("_")]
        raise unknown(f"name in {reference.rpartition(':')[0]},", name, public)
    return getattr(module, name)


def command_to_call(function: Callable[..., None], *arguments: int) -> list[str]:
    """A command for a new interpreter that has this one's path and argv, and calls `function`."""
    program = (
        "import json, sys; sys.path[:], sys.argv[:] = json.loads(sys.argv[1]); "
        f"from {function.__module__} import {function.__name__} as call; call(*{arguments})"
    )
    return [sys.executable, "-c", program, json.dumps([sys.path, sys.argv], default=str)]


def with_registered_ids(build: Callable[[], T]) -> Callable[[], T]:
    """`build` for another process, which first learns the Gymnasium ids that this one knows."""
    import cloudpickle

    specs = {}
    for name, spec in getattr(sys.modules.get("gymnasium"), "registry", {}).items():
        # Each by itself, since one that cannot travel may never be asked for.
        with suppress(Exception):
            specs[name] = cloudpickle.dumps(spec)
    return partial(_register_and_build, specs, build)


def _register_and_build(specs: dict[str, bytes], build: Callable[[], T]) -> T:
    if specs:
        import gymnasium

        for name, spec in specs.items():
            with suppress(Exception):
                gymnasium.registry[name] = pickle.loads(spec)
    # A file that `build` imports may register its ids again.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Overriding environment")
        return build()


def _import_file(path: Path) -> ModuleType:
    import cloudpickle

    if not path.is_file():
        raise InputError(f"there is no file at {path}")
    # The file can import its neighbours, as it could if it were run as a script.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    module = importlib.import_module(importlib.import_module("esgrad.user_files").module_name(path))
    # Another host may not have the file, so what it defines travels by value.
    cloudpickle.register_pickle_by_value(module)
    return module
