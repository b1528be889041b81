"""What makes two runs repeats of one experiment, and how to tell experiments apart in words."""

import json
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

from esgrad import imports
from esgrad.algorithms.registry import ALGORITHMS
from esgrad.config.algorithms import unused_keys
from esgrad.config.defaults import preset
from esgrad.config.keys import BEFORE, CODE_KEYS, PLACEMENT, Config, as_dict
from esgrad.config.schema import shown
from esgrad.config.stored import short_name, stored_config, stored_values
from esgrad.config.text import read_file
from esgrad.estimators import NAMES, estimator_options

Setting = dict[str, Any]
"""The keys that decide a run's results, without its seed. Keywords are spelt `env_kwargs.NAME`."""

Label = dict[str, str]
"""The keys in which a setting differs from others, with their values as they would be typed."""

_Spelling = Callable[[str, Any], str]

INCIDENTAL = (
    *PLACEMENT,
    *("seed", "workers", "episode_timeout", "checkpoint_every", "checkpoint_seconds"),
    *("tensorboard", "tensorboard_x", "log_info", "quiet", "accept_edits", "eval_spacing"),
)
_OF_THE_TASK = ("env", "env_kwargs", "wrappers", "max_episode_steps")


def config_of(folder: Path) -> Config:
    """A run's config. Keys that came after it have their defaults, so that later seeds join it."""
    config, held = stored_config(folder), read_file(folder / "config.yaml")
    return replace(config, **{key: getattr(Config(), key) for key in BEFORE.keys() - held.keys()})


def setting_of(config: Config) -> Setting:
    """Keys with no effect are left out, so that glr with c=0.3 and with c=0.5 are one setting."""
    values = stored_values(config)
    # Reading a run imports no code of its own, so a user's search is taken to use every key.
    unused = unused_keys(config.algo) if config.algo in ALGORITHMS else set()
    setting: dict[str, Any] = {}
    for field in fields(Config):
        name, value = field.name, values[field.name]
        if name in INCIDENTAL or name in unused:
            continue
        if isinstance(value, dict):
            setting |= {f"{name}.{inner}": item for inner, item in value.items()}
        elif name not in ("c", "alpha") or _takes(values["estimator"], name):
            setting[name] = value
    return setting


def identity(setting: Setting) -> str:
    return json.dumps(setting, sort_keys=True)


def task_of(setting: Setting) -> str:
    """Equal for settings whose returns can be compared."""
    return identity({k: v for k, v in setting.items() if k.partition(".")[0] in _OF_THE_TASK})


def unusual(setting: Setting) -> Setting:
    """The keys that are not at their defaults, as any that a later version adds will be."""
    defaults = as_dict(Config())
    return {name: value for name, value in setting.items() if value != defaults.get(name, ...)}


def task_names(settings: Sequence[Setting], known: Collection[str] = ()) -> list[str]:
    """The name of each setting's task. Only two that would share one depend on each other.

    `known` are those of stored scores, where a task may have needed its exact name.
    """

    def name(setting: Setting, spell: _Spelling) -> str:
        own = {*_OF_THE_TASK, "reward_noise"} - ({"env"} if spell is _short else set())
        label = {k: spell(k, v) for k, v in unusual(setting).items() if k.split(".")[0] in own}
        return f"{short_name(setting['env'])} {words(label)}".strip()

    return _told_apart(settings, name, known)


def method_keys(tasks: Sequence[Sequence[Setting]], tuned: Collection[str] = ()) -> list[str]:
    """The estimator's options, and the keys that it takes to tell apart each task's settings.

    Those are tried in the order of `Config`, so that an estimator with a learning rate of its own
    on each task is still one method.
    """
    order = [field.name for field in fields(Config)]
    names = dict.fromkeys(name for task in tasks for setting in task for name in setting)
    of_the_estimator = ("c", "alpha", "estimator_kwargs")
    keys = [name for name in names if name.split(".")[0] in of_the_estimator and name not in tuned]

    def distinct(keys: list[str]) -> int:
        return sum(len({repr([s.get(key) for key in keys]) for s in task}) for task in tasks)

    for name in sorted(names, key=lambda name: (name in tuned, order.index(name.split(".")[0]))):
        if distinct([*keys, name]) > distinct(keys):
            keys.append(name)
    return keys


def method_names(settings: Sequence[Setting], keys: Collection[str]) -> list[str]:
    """The estimator or else the algorithm, and those of `keys` that are not at their defaults."""

    def name(setting: Setting, spell: _Spelling) -> str:
        lead = "estimator" if "estimator" in setting and setting["algo"] in ALGORITHMS else "algo"
        named = {*keys, "algo"} - {lead}
        label = {k: spell(k, v) for k, v in unusual(setting).items() if k in named}
        head = short_name(setting[lead]) if spell is _short else setting[lead]
        return f"{head} {words(label)}".strip()

    return _told_apart(settings, name)


def _told_apart(
    settings: Sequence[Setting],
    name: Callable[[Setting, _Spelling], str],
    known: Collection[str] = (),
) -> list[str]:
    """Each setting's short name, or its exact one where the short one stands for several."""
    pairs = [(name(setting, _short), name(setting, exact)) for setting in settings]
    meanings = Counter(short for short, _ in set(pairs))
    return [full if meanings[short] > 1 or full in known else short for short, full in pairs]


def labels(settings: Sequence[Setting]) -> list[Label]:
    """A distinct label for each of these distinct settings.

    A key that differs only because each task or algorithm has its own preset is left out.
    """
    names = dict.fromkeys([*CODE_KEYS, *(name for setting in settings for name in setting)])
    differing = [name for name in names if _differs(name, settings)]
    chosen = [name for name in differing if name in CODE_KEYS or not _all_preset(name, settings)]
    for keys, spell in ((chosen, _short), (chosen, exact), (differing, exact)):
        made = [{key: spell(key, s[key]) for key in keys if key in s} for s in settings]
        if len(set(map(words, made))) == len(settings):
            break
    return made


def exact(name: str, value: Any) -> str:
    """A key's value, spelt as no other is. Among a user's arguments, "1" and 1 are two."""
    is_users = "." in name or name == "wrappers"
    text = json.dumps(value, ensure_ascii=False) if is_users else shown(value)
    return text.encode(errors="backslashreplace").decode()  # An argument need not be UTF-8.


def words(label: Mapping[str, str]) -> str:
    return " ".join(f"{name}={value}" for name, value in label.items())


def _takes(estimator: str, option: str) -> bool:
    return estimator not in NAMES or option in estimator_options(estimator)


def _differs(name: str, settings: Sequence[Setting]) -> bool:
    # A keyword that is absent has its owner's default. Any other absent key has no effect.
    present = settings if "." in name else [setting for setting in settings if name in setting]
    return len({repr(setting.get(name, ...)) for setting in present}) > 1


def _all_preset(name: str, settings: Sequence[Setting]) -> bool:
    return "." not in name and all(
        setting[name] == getattr(_defaults(setting["env"], setting["algo"]), name)
        for setting in settings
        if name in setting
    )


@cache
def _defaults(env: str, algo: str) -> Config:
    return Config(**preset(env, algo))


def _short(name: str, value: Any) -> str:
    if name == "env" or (name in CODE_KEYS and imports.is_reference(str(value))):
        return short_name(value)
    if isinstance(value, str) and re.search(r"[\0-\x1f\ud800-\udfff]|^$", value):
        return exact(name, value)
    if isinstance(value, tuple | list):
        return f"[{','.join(map(shown, value))}]"
    return shown(value).removesuffix(".0") if isinstance(value, float) else shown(value)
