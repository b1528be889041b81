"""Every key of `train`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import InitVar, dataclass, fields
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, TypeVar

from esgrad import checks
from esgrad.algorithms.options import Option
from esgrad.algorithms.registry import ALGORITHMS, options_of
from esgrad.algorithms.searches.registry import PLAIN_ES
from esgrad.config.schema import (
    Parser,
    calls,
    count,
    flag,
    key,
    keywords,
    name_or_object,
    names,
    one_of,
    optional,
    path,
    real,
    sizes,
    text,
)
from esgrad.errors import InputError
from esgrad.policies.actions import SQUASHES
from esgrad.policies.forward import ACTIVATIONS
from esgrad.rollout.registry import ENGINES

T = TypeVar("T")

MAX_EPISODES = 2**24
REWARDS = {
    "gymnasium": {"keep_fall_penalty": 1.0, "finish_bonus": 0.0, "keep_survival_bonus": 1.0},
    "estool": {"keep_fall_penalty": 0.0, "finish_bonus": 100.0, "keep_survival_bonus": 1.0},
}
"""Training rewards by name, as the values that they give three other keys."""

_SHARED_HELP = {
    "lr": "the learning rate: of a search's mean, or of the policy",
    "lr_decay": "multiplies lr each generation; where desired_kl sets lr, it multiplies that",
    "gamma": "the discount factor",
    "gae_lambda": "lambda of generalised advantage estimation: 1 is Monte Carlo, 0 one-step TD",
    "value_hidden": "sizes of the critic's hidden layers",
    "max_grad_norm": "clip each gradient to this norm; null: never",
}
"""For the keys that several algorithms declare, each in its own words."""

_positive, _not_negative = real(above=0), real(least=0)
_share = real(least=0, most=1)


class Origin(Enum):
    """Where a key's value came from. A default has none, nor has what a run's own folder holds."""

    PRESET = auto()
    USER = auto()
    COPY = auto()
    """A config with every key, as runs and sweeps write them. The user may have edited it."""


def _c(name: str, value: Any) -> float | str:
    return "auto" if str(value).strip().lower() == "auto" else _not_negative(name, value)


def _folder_name(name: str, value: Any) -> str:
    value = text(name, value)
    if re.search(r"[/\\]", value) or value.strip(". ") == "" or value.startswith("~"):
        raise InputError(f"{name} must be one folder's name, got {value!r}. For a path, use out=.")
    return str(checks.path(name, value))


def _key_of(name: str, option: Option) -> Any:
    parsers: dict[str, Callable[..., Parser]] = {
        "number": real,
        "whole": count,
        "choice": lambda options: one_of(*options),
        "sizes": lambda: sizes,
        "flag": lambda: flag,
    }
    parser = parsers[option.kind](**option.limits)
    parser = optional(parser) if option.may_be_none else parser
    meaning = _SHARED_HELP.get(name, option.help)
    return key(option.key_default, parser, meaning, selective=True, since=option.since)


def _with_options(keys: type[T]) -> type[T]:
    """Adds a key for each option of the algorithms, as the first to have it declares it."""
    own = list(keys.__annotations__.items())
    added = {}
    for algo in ALGORITHMS:
        for name, option in options_of(algo).items():
            if not hasattr(keys, name):
                setattr(keys, name, _key_of(name, option))
                added[name] = Any
    place = list(keys.__annotations__).index("nonfinite")
    keys.__annotations__ = dict([*own[:place], *added.items(), *own[place:]])
    return keys


# fmt: off
@dataclass(frozen=True)
@_with_options
class Config:
    """The defaults here hold unless the algorithm or the task has a preset."""

    env: Any = key("CartPole", name_or_object,
        "a Gymnasium id with or without -vN, module:Name or file.py:Name")
    env_kwargs: dict[str, Any] = key({}, keywords,
        "arguments for the environment: env_kwargs.NAME=VALUE")
    wrappers: tuple[Any, ...] | None = key(None, optional(calls),
        "Gymnasium's wrappers or file.py:Name, innermost first: A,B or [A, {B: {NAME: VALUE}}]",
        since=2)
    action_mask: bool = key(True, flag,
        "obey the environment's action mask, if it has one", since=2, before=False)
    engine: str = key("auto", one_of("auto", *ENGINES),
        f"{', '.join(ENGINES)}, or auto: the fastest that can play the task")
    max_episode_steps: int | None = key(None, optional(count(1, 10**8)),
        "cut every episode here; null: at the environment's time limit, or 1000 if it has none")
    reuse_env: bool | None = key(None, optional(flag),
        "play all episodes on one environment, not each on a new one; null: decided by a probe")
    reward: str = key("gymnasium", one_of(*REWARDS),
        "the training reward: the task's own, or estool's: no penalty for a fall, +100 to finish")
    keep_fall_penalty: float | None = key(None, optional(_not_negative),
        "the share of the task's penalty for a fall that training keeps; null: as reward says",
        since=2)
    finish_bonus: float | None = key(None, optional(_not_negative),
        "what training adds to an episode that finishes the task; null: as reward says", since=2)
    keep_survival_bonus: float | None = key(None, optional(_not_negative),
        "the share of the task's survival bonus that training keeps; null: all of it", since=2)
    reward_noise: float = key(0.0, _not_negative,
        "standard deviation of Gaussian noise added to each training return")
    stall_steps: int | None = key(None, optional(count(1, 10**8)),
        "end a training episode whose return has not gained stall_gain in this many steps",
        selective=True, since=2)
    stall_gain: float = key(0.0, _not_negative,
        "what counts as a gain for stall_steps", selective=True, since=2)
    time_limit: int | None = key(None, optional(count(1, 10**8)),
        "cut training episodes at this many steps; null: where the task does", since=2)
    time_limit_growth: float = key(1.0, real(least=1, most=2),
        "multiplies time_limit each generation, up to the task's own", since=2)
    difficulty: float = key(1.0, _share,
        "a curriculum: below 1, training starts on an easier task, if the task offers that",
        selective=True, since=2)
    difficulty_step: float = key(0.01, _share,
        "how much the difficulty rises at a time", selective=True, since=2)
    difficulty_return: float | None = key(None, optional(real()),
        "the difficulty rises after each generation whose mean training return reaches this",
        selective=True, since=2)
    starts: int = key(1, count(1, 10**4),
        "multi-start: begin training this many times, and carry on with the best start", since=2)
    start_generations: int = key(100, count(1), "generations that each start gets", since=2)

    hidden: tuple[int, ...] = key((32,), sizes,
        "sizes of the policy's hidden layers; [] is a linear policy")
    activation: str = key("tanh", one_of(*ACTIVATIONS),
        "of the hidden layers: tanh or elu", since=3)
    recurrent: bool = key(False, flag, "make the last hidden layer a GRU", selective=True)
    network: Any = key(None, optional(name_or_object),
        "file.py:Name, which makes a PyTorch module to use in place of the built-in MLP", since=3)
    network_kwargs: dict[str, Any] = key({}, keywords,
        "arguments for that module: network_kwargs.NAME=VALUE", since=3)
    value_network: bool = key(True, flag,
        "with network=, the critic is another such module; false if value_hidden is given",
        selective=True, since=3)
    squash: str = key("tanh", one_of(*SQUASHES),
        "how outputs are kept within a Box's bounds: tanh or clip", since=2)
    normalize_obs: bool = key(False, flag,
        "normalise observations by their running mean and standard deviation")
    init: str | None = key(None, optional(path), "a policy file or run folder to start from")
    init_gain: float = key(0.0, _not_negative,
        "scale of the first weights, times 1/sqrt(inputs); 0 starts at zero")

    algo: Any = key(PLAIN_ES, name_or_object,
        f"{', '.join(ALGORITHMS)}, or file.py:Name for a Search")
    algo_kwargs: dict[str, Any] = key({}, keywords,
        "the search's other options: algo_kwargs.NAME=VALUE", selective=True, since=2)
    estimator: Any = key("glr", name_or_object,
        "the gradient estimator: glr, fd, slrg, trrg, lrg, drg, dlrg, blr, brg, wrg, mvd, or "
        "file.py:Name",
        selective=True)
    c: float | str = key(0.5, _c,
        "trrg's truncation constant; with es, auto sets it from the measured noise", selective=True)
    alpha: float = key(1.5, _positive, "the Beta shape of blr and brg", selective=True)
    estimator_kwargs: dict[str, Any] = key({}, keywords,
        "the estimator's other options: estimator_kwargs.NAME=VALUE", selective=True)
    popsize: int = key(64, count(1, MAX_EPISODES),
        "candidates in a generation (es needs an even number), or reinforce's episodes",
        selective=True)
    n_envs: int = key(64, count(1, MAX_EPISODES),
        "environments that are stepped in parallel", selective=True, since=3)
    episodes: int = key(1, count(1, MAX_EPISODES), "episodes for each candidate", selective=True)
    sigma: float = key(0.1, real(above=0, most=1e30),
        "the exploration noise's first standard deviation: on the parameters for a search, on "
        "continuous actions for the others")
    # The algorithms' own options follow here: see `_with_options`.
    nonfinite: str = key("drop", one_of("drop", "stop"),
        "on a NaN or infinite return or observation: drop it with a warning, or stop")

    generations: int | None = key(300, optional(count(0, 2**32 - 1)),
        "stop after this many generations (iterations); null: no limit")
    max_steps: int | None = key(None, optional(count()), "stop after this many training steps")
    max_seconds: float | None = key(None, optional(_not_negative), "stop after training this long")
    target: float | None = key(None, optional(real()), "stop when eval_return reaches this")
    eval_every: int = key(10, count(), "generations between evaluations; 0: none")
    eval_spacing: int | None = key(None, optional(count(1)),
        "training steps between evaluations, in place of eval_every's generations", since=3)
    eval_episodes: int = key(32, count(0, 2**20),
        "episodes in an evaluation, on the training engine")
    confirm_episodes: int = key(0, count(0, 2**20),
        "up to this many fresh episodes decide on best.npz and confirm the target; 0: none",
        since=2)
    average_over: int = key(1, count(1),
        "evaluate and save a moving average of the parameters over this many generations", since=2)
    eval_policy: str = key("mean", one_of("mean", "draws"),
        "evaluate the mean, or a draw from the base distribution for each episode", selective=True)
    final_episodes: int = key(100, count(0, 10**6),
        "episodes of the final score, which is on Gymnasium's engine; 0: none")

    seed: int = key(0, count(), "the same keys and seed give the same run, bit for bit")
    workers: int | None = key(None, optional(count(1, 4096)),
        "local processes; null: the usable cores. Under mpirun the ranks are used instead")
    episode_timeout: float | None = key(None, optional(real(above=0, most=1e6)),
        "seconds after which a Gymnasium episode counts as stuck")
    out: str | None = key(None, optional(path), "the run folder; null: a new one in runs/")
    name: str | None = key(None, optional(_folder_name), "a folder's name, inside out or runs/")
    resume: str | None = key(None, optional(path), "a run folder whose training is to go on")
    accept_edits: bool = key(False, flag,
        "let a resume or a sweep go on, though a file that its runs depend on has changed", since=3)
    checkpoint_every: int | None = key(None, optional(count()), "generations between checkpoints")
    checkpoint_seconds: float | None = key(10.0, optional(_positive), "seconds between checkpoints")
    tensorboard: bool = key(True, flag, "write TensorBoard's event file")
    tensorboard_x: str = key("generation", one_of("generation", "env_steps"),
        "TensorBoard's x axis: generation or env_steps", since=2)
    log_info: tuple[str, ...] | None = key(None, optional(names),
        "entries of step's info to log: an episode's last, or NAME:sum, mean, min or max", since=2)
    quiet: bool = key(False, flag, "print only warnings and errors")

    # This is no field, so it is no key, and is neither stored nor compared. `replace` keeps it.
    origins: InitVar[Mapping[str, Origin]] = {}  # noqa: RUF008

    def __post_init__(self, origins: Mapping[str, Origin]) -> None:
        if origins:
            object.__setattr__(self, "origins", origins)

    if TYPE_CHECKING:
        def __getattr__(self, option: str) -> Any: ...
# fmt: on


PLACEMENT = ("out", "name", "resume")
"""Where a run lives. config.yaml leaves these null, so that it starts a new run."""

CODE_KEYS = ("env", "algo", "estimator", "network")
"""These may name a file or a module, and in `esgrad.run` may be objects."""

CHANGEABLE = (
    *("generations", "max_steps", "max_seconds", "target"),
    *("eval_every", "eval_spacing", "eval_episodes", "confirm_episodes", "final_episodes"),
    *("nonfinite", "workers", "episode_timeout", "checkpoint_every", "checkpoint_seconds"),
    *("tensorboard", "tensorboard_x", "log_info", "quiet", "accept_edits"),
)
"""What a resume may change: none of it alters the parameters of any generation."""

FIRST_KEYS = frozenset(field.name for field in fields(Config) if field.metadata["since"] == 1)
"""Every run's config.yaml has these."""

BEFORE = {f.name: f.metadata["before"] for f in fields(Config) if "before" in f.metadata}
"""What a run had whose config.yaml is older than the key."""


def as_dict(config: Config) -> dict[str, Any]:
    return {field.name: getattr(config, field.name) for field in fields(config)}
