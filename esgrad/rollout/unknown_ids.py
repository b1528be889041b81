"""The error for an id that Gymnasium does not know."""

import difflib
import importlib.util
import re
from collections.abc import Collection

from esgrad.errors import InputError, brief, unknown

_MODULES = {
    r"ALE/|\w+NoFrameskip-v": "ale_py",
    r"(highway|merge|roundabout|intersection|parking|racetrack)(-|$)": "highway_env",
    r"(MiniGrid|BabyAI)-": "minigrid",
}
"""The modules that register well-known ids, by how those begin."""


def unknown_id(name: str, families: Collection[str]) -> InputError:
    """It is misspelt if it is near one of the registered `families`, or else another package's."""
    module = _module_of(name)
    word = re.sub(r"-v\d+$", "", name.lower()[:100])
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
