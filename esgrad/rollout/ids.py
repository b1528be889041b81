"""Finds the environment that `env=` names: a Gymnasium id, `module:Name` or `file.py:Name`."""

import difflib
import importlib.util
import re
from collections.abc import Collection
from typing import Any

from esgrad import imports, sims
from esgrad.errors import InputError, brief, unknown

_MODULES = {
    r"ALE/|\w+NoFrameskip-v": "ale_py",
    r"(highway|merge|roundabout|intersection|parking|racetrack)(-|$)": "highway_env",
    r"(MiniGrid|BabyAI)-": "minigrid",
}
"""The modules that register well-known ids, by how those begin."""


def find_env(name: str) -> Any:
    """The spec, class, function or `CompiledEnv` that a name stands for."""
    import gymnasium

    if imports.is_reference(name):
        module, last = imports.import_source(name), name.rpartition(":")[2]
        if hasattr(module, last):
            return getattr(module, last)
        known = {n.lower() for id in gymnasium.registry for n in (id, without_version(id))}
        if last.lower() not in known:
            imports.import_object(name)  # Raises, with the nearest name that the module has.
        name = last  # Gymnasium's own form: a module that registers the id when imported.
    elif name.endswith(".py"):
        raise InputError(f"env={name} must also name what to use in that file: {name}:Name")
    return gymnasium.registry[gymnasium_id(name)]


def gymnasium_id(name: str) -> str:
    """The registered id that `name` means, in any letter case and with or without its version."""
    import gymnasium

    sims.register()
    specs = gymnasium.registry
    if name in specs:
        return name
    if same := [id for id in specs if id.lower() == name.lower()]:
        return same[0]
    family = without_version(name).lower()
    versions = [id for id in specs if without_version(id).lower() == family]
    if not versions:
        raise _unknown_id(name, dict.fromkeys(map(without_version, specs)))
    if family != name.lower():
        raise InputError(f"{name} does not exist. Gymnasium has {', '.join(versions)}.")
    return max(versions, key=lambda id: specs[id].version or 0)


def without_version(name: str) -> str:
    return re.sub(r"-v\d+$", "", name, flags=re.IGNORECASE)


def _unknown_id(name: str, families: Collection[str]) -> InputError:
    """It is misspelt if it is near one of the registered `families`, or else another package's."""
    module = _module_of(name)
    word = without_version(name.lower()[:100])
    near = difflib.get_close_matches(word, [each.lower() for each in families], cutoff=0.7)
    if near and not module:
        return unknown("environment", name, families)
    return InputError(
        f"unknown environment {brief(name)}. If a package registers that id, name its module too: "
        f"env={module or 'MODULE'}:{name[:100]}"
    )


def _module_of(name: str) -> str | None:
    for start, module in _MODULES.items():
        if re.match(start, name):
            return module
    namespace, slash, _ = name.partition("/")
    is_module = slash and namespace.isidentifier() and importlib.util.find_spec(namespace)
    return namespace if is_module else None
