"""A MkDocs hook that makes the tables of keys from their declarations.

They take the place of `<!-- keys of COMMAND -->` and of `<!-- keys of ALGO, ALGO, ... -->`.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

from esgrad.algorithms.registry import options_of
from esgrad.analysis.diagnosis import DiagnoseConfig
from esgrad.analysis.grid import SweepConfig
from esgrad.config.algorithms import unused_keys, users_of
from esgrad.config.defaults import preset
from esgrad.config.keys import CHANGEABLE, Config
from esgrad.config.schema import shown
from esgrad.evaluation.scoring import EvaluateConfig
from esgrad.export import ExportConfig
from esgrad.plot import _PlotConfig

_OTHER_COMMANDS = {
    "evaluate": EvaluateConfig,
    "export": ExportConfig,
    "sweep": SweepConfig,
    "plot": _PlotConfig,
    "diagnose": DiagnoseConfig,
}


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub("<!-- keys of (.*) -->", lambda found: _keys_of(found[1]), markdown)


def _keys_of(subject: str) -> str:
    if subject == "train":
        return _of_train()
    if subject in _OTHER_COMMANDS:
        rows = [(f"`{name}`", *rest) for name, *rest in _declared(_OTHER_COMMANDS[subject])]
        return _table(("key", "default", "meaning"), rows)
    return _of_algorithms(subject.split(", "))


def _of_train() -> str:
    rows = []
    for name, default, text in _declared(Config):
        mark = "&nbsp;†" if name in CHANGEABLE else ""
        rows.append((f"`{name}`{mark}", default, ", ".join(users_of(name)) or "all", text))
    return _table(("key", "default", "used by", "meaning"), rows)


def _of_algorithms(algos: Sequence[str]) -> str:
    """The keys that not every algorithm has, and those that these ones declare or preset."""
    presets = {algo: preset(None, algo) for algo in algos}
    rows = []
    for name, _, text in _declared(Config):
        users = [algo for algo in algos if name not in unused_keys(algo)]
        is_own = any(name in {*presets[algo], *options_of(algo)} for algo in users)
        if not users or not (is_own or users_of(name)):
            continue
        defaults = {algo: presets[algo].get(name, getattr(Config(), name)) for algo in users}
        first = defaults[users[0]]
        others = [f"{algo}: `{shown(value)}`" for algo, value in defaults.items() if value != first]
        if option := options_of(users[0]).get(name):
            text = _escaped(option.help)
        only = "" if users == algos else f" (only {', '.join(users)})"
        rows.append((f"`{name}`", "<br>".join([f"`{shown(first)}`", *others]), text + only))
    return (
        "These are the defaults for a task without a preset. "
        "[Keys](../reference/keys.md) also has those that all algorithms share.\n\n"
        + _table(("key", "default", "meaning"), rows)
    )


def _declared(schema: type) -> list[tuple[str, str, str]]:
    """Each key's name, and its default and help as Markdown."""
    defaults = schema()
    return [
        (key.name, f"`{shown(getattr(defaults, key.name))}`", _escaped(key.metadata["help"]))
        for key in fields(schema)
    ]


def _escaped(text: str) -> str:
    return re.sub(r"[][|*`]", r"\\\g<0>", text).replace("<", "&lt;")


def _table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [heading, ["---"] * len(heading), *rows])
