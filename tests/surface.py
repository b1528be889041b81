"""Describes esgrad's public surface. At a release, `python surface.py > released/COMMIT.json`."""

import dataclasses
import importlib
import inspect
import json
import tempfile

import gymnasium
import numpy as np

import esgrad
import esgrad.estimators
from esgrad.config.keys import as_dict
from esgrad.config.schema import shown

COMMANDS = {
    "train": "esgrad.config.keys:Config",
    "evaluate": "esgrad.evaluate:EvaluateConfig",
    "export": "esgrad.export:ExportConfig",
    "sweep": "esgrad.sweep:SweepConfig",
    "plot": "esgrad.plot:_PlotConfig",
    "diagnose": "esgrad.diagnose:DiagnoseConfig",
}
"""Each command, and the class that declares its keys."""
SEARCHES = ("ars", "pgpe", "cma", "snes", "xnes", "crfmnes", "cem")
PATHS = ("esgrad.sims:register", "esgrad.sims.swingup.env:CartPoleSwingUp")


def find(path):
    """The object at `module:name.attribute`."""
    module, _, names = path.partition(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


def public(thing):
    return sorted(name for name in dir(thing) if not name.startswith("_"))


def parameters(function):
    """[name, kind, default] for each parameter. A default that is not plain data is only noted."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    plain = type(None) | bool | int | float | str | tuple

    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return repr(value) if isinstance(value, plain) else "..."

    return [[each.name, each.kind.name, default(each.default)] for each in found]


def instances():
    """One used object of each kind that programs are handed, since many attributes are only so."""

    def f(x):
        return (x**2).sum(axis=1)

    es, env, seen = esgrad.ES([1.0]), gymnasium.make("CartPole-v1"), []
    es.tell(f(es.ask()))
    agent = esgrad.Reinforce(env.observation_space, env.action_space)
    with tempfile.TemporaryDirectory() as out:
        keys = {"engine": "gymnasium", "popsize": 2, "generations": 1, "final_episodes": 0}
        result = esgrad.run(out=out, workers=1, quiet=True, callbacks=seen.append, **keys)
    normal = esgrad.Normal(np.zeros(2), 1.0)
    optimum = esgrad.minimize(f, [1.0], generations=1, callback=seen.append)
    learner = esgrad.PolicyGradient(env.observation_space, env.action_space, popsize=2)
    episodes = learner.ask()
    for episode in episodes:
        episode.play(env, lambda x: x[:2])
    return {
        "ES": es,
        **{f"make_search({name})": esgrad.make_search(name, [1.0, 2.0]) for name in SEARCHES},
        "PolicyGradient": learner,
        "episode of PolicyGradient": episodes[0],
        "result of PolicyGradient.tell": learner.tell(episodes),
        "Weights": esgrad.Weights({"w": np.zeros(2)}),
        "Reinforce": agent,
        "episode of Reinforce": agent.ask()[0],
        "RunResult": result,
        "Progress": seen[0],
        "argument of minimize's callback": seen[1],
        "OptimizeResult": optimum,
        "Policy": result.policy,
        "Normal": normal,
        "Estimate": esgrad.gradient(f, normal, "glr", n=10, seed=0),
        "result of compare": esgrad.compare(f, normal, ["glr"], n=10, repeats=3, seed=0),
    }


def keys_of(command):
    """Each key of a command with its default, as it would be typed."""
    return {name: shown(value) for name, value in as_dict(find(COMMANDS[command])()).items()}


def describe():
    offered = vars(esgrad.estimators).items()
    paths = [
        *(f"esgrad:{name}" for name in esgrad.__all__),
        *(f"esgrad.estimators:{n}" for n, v in offered if n[0] != "_" and not inspect.ismodule(v)),
        *(f"esgrad.{command}:main" for command in COMMANDS),
        *PATHS,
    ]
    for path in list(paths):
        if inspect.isclass(kind := find(path)) and not issubclass(kind, BaseException):
            fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
            own = set(public(kind)) - {field.name for field in fields} - set(dir(gymnasium.Env))
            paths += [f"{path}.{name}" for name in sorted(own)]
    return {
        "names": {path: parameters(find(path)) if callable(find(path)) else [] for path in paths},
        "attributes": {name: public(thing) for name, thing in instances().items()},
        "keys": {command: keys_of(command) for command in COMMANDS},
        "estimators": list(esgrad.estimators.NAMES),
    }


if __name__ == "__main__":
    parts = []
    for title, part in describe().items():
        if isinstance(part, dict):
            lines = ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        parts.append(
            f'"{title}": ' + (f"{{\n{lines}\n}}" if isinstance(part, dict) else json.dumps(part))
        )
    print("{" + ",\n".join(parts) + "}")
