"""Objects that the user names as `module:Name` or `file.py:Name`."""

import hashlib
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from esgrad import checks
from esgrad.errors import InputError, summary, unknown


def is_reference(name: str) -> bool:
    """Whether using `name` would import something."""
    return ":" in name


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


def _import_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"there is no file at {path}")
    # The hash keeps a file called json.py, or two called env.py, from shadowing anything.
    name = f"_esgrad_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # The file can import its neighbours, as it could if it were run as a script.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    # Other processes cannot import that name, so what the file defines travels by value.
    import cloudpickle

    cloudpickle.register_pickle_by_value(module)
    return module
