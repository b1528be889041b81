"""Every run's scores by task and method, and scores.json, which keeps them for later sweeps."""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from esgrad import imports, storage
from esgrad.analysis import scores
from esgrad.analysis.runs import Group, by_task
from esgrad.analysis.settings import Setting, method_keys, method_names, task_names
from esgrad.config.schema import shown
from esgrad.errors import InputError

KINDS = {"whole_run": "whole run", "final": "final"}
"""The scores of a run, with their names in a table."""


@dataclass
class TaskScores:
    keys: dict[str, str]
    """The protocol: the keys that all its methods share."""
    methods: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    """For each method and kind of score, one number a run."""


@dataclass
class Scoreboard:
    metric: str
    tasks: dict[str, TaskScores]

    @classmethod
    def of(
        cls,
        groups: Sequence[Group],
        metric: str,
        tuned: Collection[str] = (),
        known: Collection[str] = (),
    ) -> Self:
        """`known` are the names of the stored tasks that these are to stand beside."""
        tasks, board = by_task(groups), cls(metric, {})
        keys = method_keys([[group.setting for group in task] for task in tasks], tuned)
        titles = task_names([task[0].setting for task in tasks], known)
        for title, task in zip(titles, tasks, strict=True):
            whole = scores.whole_run(task, metric)
            final = scores.final_or_last(task, metric)
            settings = [group.setting for group in task]
            entry = board.tasks[title] = TaskScores(_shared(settings, [*keys, *tuned]))
            for name, *both in zip(method_names(settings, keys), whole, final, strict=True):
                values = [entry.values.tolist() for entry in both]
                if all(values):
                    entry.methods[name] = dict(zip(KINDS, values, strict=True))
        return board

    @classmethod
    def load(cls, path: Path) -> Self:
        """Open a scores.json, or that of a sweep folder."""
        path = path / "scores.json" if path.is_dir() else path
        stored = storage.read_json(path, "a sweep's scores.json")
        try:
            if (version := stored["format_version"]) > storage.FORMAT_VERSION:
                raise ValueError(f"its format_version is {version}: upgrade esgrad to open it")
            tasks = {name: TaskScores(**task) for name, task in stored["tasks"].items()}
            for task in tasks.values():
                for values in (own[kind] for own in task.methods.values() for kind in KINDS):
                    if np.ndim(values) != 1 or not (values and np.isfinite(values).all()):
                        raise ValueError("its scores are not lists of finite numbers")
            return cls(stored["metric"], tasks)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is not a sweep's scores.json: {error}") from None

    def to_json(self) -> str:
        """With a line for each list of scores."""
        tasks = [
            f'  {json.dumps(name)}: {{"keys": {json.dumps(task.keys)}, "methods": {{\n'
            + ",\n".join(f"    {json.dumps(k)}: {_rounded(v)}" for k, v in task.methods.items())
            + "\n  }}"
            for name, task in self.tasks.items()
        ]
        head = f'"format_version": {storage.FORMAT_VERSION}, "metric": {json.dumps(self.metric)}'
        return f'{{{head}, "tasks": {{\n' + ",\n".join(tasks) + "\n}}\n"

    @property
    def methods(self) -> list[str]:
        """Those that ran on every task, in the order in which they first appear."""
        first, *others = self.tasks.values()
        return [name for name in first.methods if all(name in task.methods for task in others)]

    def check_same_protocol(self, settings: Sequence[Setting], source: str) -> None:
        """Raise `InputError` unless runs with these settings can stand beside these scores."""
        for name, setting in zip(task_names(settings, self.tasks), settings, strict=True):
            self._check_task(name, setting, source)

    def _check_task(self, name: str, setting: Setting, source: str) -> None:
        if name not in self.tasks:
            raise InputError(f"{source} has no scores on {name}. It has {', '.join(self.tasks)}.")
        for key, stored in self.tasks[name].keys.items():
            if key in setting and (own := _in_protocol(key, setting[key])) != stored:
                raise InputError(
                    f"{source} ran {name} with {key}={stored}, and this sweep has {key}={own}, so "
                    "their scores cannot be compared"
                )

    def after(self, stored: Self) -> Self:
        """These tasks, with the stored methods before their own."""
        tasks = {}
        for name, task in self.tasks.items():
            methods = dict(stored.tasks[name].methods)
            for method, own in task.methods.items():
                while method in methods:
                    method += " (again)"
                methods[method] = own
            tasks[name] = TaskScores(stored.tasks[name].keys, methods)
        return type(self)(self.metric, tasks)


def _shared(settings: Sequence[Setting], varied: Collection[str]) -> dict[str, str]:
    """A stored protocol must leave open the keys that choose a method."""
    first, *others = settings
    return {
        key: _in_protocol(key, value)
        for key, value in first.items()
        if (key == "env" or key not in (*varied, "algo", "estimator"))
        and all(other.get(key) == value for other in others)
    }


def _in_protocol(key: str, value: Any) -> str:
    """An environment keeps its version and its module's name, but not its folder: that may move."""
    if key != "env" or not imports.is_reference(value):
        return shown(value)
    source, _, name = value.rpartition(":")
    return f"{re.split('[/.]', source.removesuffix('.py'))[-1]}:{name}"


def _rounded(own: dict[str, list[float]]) -> Any:
    return json.dumps({kind: [float(f"{x:.6g}") for x in values] for kind, values in own.items()})
