"""Every key of `train`."""

import re
from dataclasses import dataclass, fields
from typing import Any

from esgrad import checks
from esgrad.algorithms.baselines import BASELINES
from esgrad.algorithms.optimizers import OPTIMIZERS
from esgrad.algorithms.shaping import SHAPINGS
from esgrad.errors import InputError
from esgrad.experiment.schema import (
    count,
    flag,
    key,
    keywords,
    name_or_object,
    one_of,
    optional,
    path,
    real,
    sizes,
    text,
)

ENGINES = ("auto", "compiled", "gymnasium")
MAX_EPISODES = 2**24

_GRADIENT = "es reinforce"
_positive, _not_negative = real(above=0), real(least=0)
_decay, _share, _memory = real(above=0, most=1), real(least=0, most=1), real(least=0, below=1)


def _c(name: str, value: Any) -> float | str:
    return "auto" if str(value).strip().lower() == "auto" else _not_negative(name, value)


def _folder_name(name: str, value: Any) -> str:
    value = text(name, value)
    if re.search(r"[/\\]", value) or value.strip(". ") == "" or value.startswith("~"):
        raise InputError(f"{name} must be one folder's name, got {value!r}. For a path, use out=.")
    return str(checks.path(name, value))


# fmt: off
@dataclass(frozen=True)
class Config:
    """The defaults here hold unless the algorithm or the task has a preset."""

    env: Any = key("CartPole", name_or_object,
        "a Gymnasium id with or without -vN, module:Name or file.py:Name")
    env_kwargs: dict[str, Any] = key({}, keywords, "the environment's own: env_kwargs.NAME=VALUE")
    engine: str = key("auto", one_of(*ENGINES),
        "compiled, gymnasium, or auto: compiled where there is one")
    max_episode_steps: int | None = key(None, optional(count(1, 10**8)),
        "null: the environment's time limit, or 1000 if it has none")
    reuse_env: bool | None = key(None, optional(flag),
        "reset one environment in place of making one an episode; null: where known to be safe")
    reward: str = key("gymnasium", one_of("gymnasium", "estool"),
        "the walker's training reward; estool: no -100 for a fall, +100 for a clean run above 300")
    reward_noise: float = key(0.0, _not_negative,
        "standard deviation of noise added to each training return")

    hidden: tuple[int, ...] = key((32,), sizes, "sizes of the tanh layers; [] is a linear policy")
    recurrent: bool = key(False, flag, "make the last hidden layer a GRU", only="es cma")
    normalize_obs: bool = key(False, flag, "divide out the observations' running mean and spread")
    init: str | None = key(None, optional(path), "a policy file or run folder to start from")
    init_gain: float = key(0.0, _not_negative,
        "scale of the first weights, times 1/sqrt(inputs); 0 starts at zero")

    algo: str = key("es", one_of("es", "reinforce", "cma"), "es, reinforce or cma")
    estimator: Any = key("glr", name_or_object,
        "glr, fd, slrg, trrg, lrg, drg, dlrg, blr, brg, wrg, mvd, or file.py:Name", only=_GRADIENT)
    c: float | str = key(0.5, _c,
        "trrg's option; with es, auto sets it from the measured noise", only=_GRADIENT)
    alpha: float = key(1.5, _positive, "the Beta shape of blr and brg", only=_GRADIENT)
    estimator_kwargs: dict[str, Any] = key({}, keywords,
        "other options: estimator_kwargs.NAME=VALUE", only=_GRADIENT)
    popsize: int = key(64, count(1, MAX_EPISODES),
        "points a generation, even for es; for reinforce, episodes")
    episodes: int = key(1, count(1, MAX_EPISODES), "episodes for each point", only="es cma")
    sigma: float = key(0.1, real(above=0, most=1e30),
        "standard deviation of the noise on parameters, or for reinforce on actions")
    sigma_decay: float = key(1.0, _decay, "multiplies sigma each generation", only=_GRADIENT)
    sigma_min: float = key(0.0, _not_negative, "sigma's floor", only=_GRADIENT)
    lr: float = key(0.03, _not_negative, "learning rate", only=_GRADIENT)
    lr_decay: float = key(1.0, _decay, "multiplies lr each generation", only=_GRADIENT)
    lr_min: float = key(0.0, _not_negative, "lr's floor", only=_GRADIENT)
    lr_sigma: float = key(0.0, _not_negative,
        "above 0, learn a sigma for each coordinate at this rate", only=_GRADIENT)
    optimizer: str = key("adam", one_of(*OPTIMIZERS), "sgd, adam or clipup", only=_GRADIENT)
    momentum: float | None = key(None, optional(_memory),
        "null: 0 for sgd, 0.9 for clipup", only=_GRADIENT)
    beta1: float = key(0.9, _memory, "Adam's memory of the gradient", only=_GRADIENT)
    beta2: float = key(0.999, _memory, "Adam's memory of its square", only=_GRADIENT)
    max_speed: float | None = key(None, optional(_positive),
        "ClipUp's longest step; null: twice lr", only=_GRADIENT)
    weight_decay: float = key(0.0, _not_negative,
        "each step shrinks the parameters by lr times this", only=_GRADIENT)
    shaping: str = key("rank", one_of(*SHAPINGS),
        "none, std (divide by the standard deviation) or rank (centred ranks)", only="es")
    top_pairs: int | None = key(None, optional(count(1)),
        "use only this many of the best pairs, as ARS does", only="es")
    nonfinite: str = key("drop", one_of("drop", "stop"),
        "on a NaN or infinite return or observation: drop it with a warning, or stop")

    baseline: str = key("leave_one_out", one_of(*BASELINES), ", ".join(BASELINES), only="reinforce")
    gamma: float = key(0.99, _share, "discount", only="reinforce")
    reward_to_go: bool = key(True, flag,
        "credit a step only with the rewards from it on", only="reinforce")
    gae_lambda: float = key(0.95, _share, "for baseline=value; 1 is unbiased", only="reinforce")
    value_hidden: tuple[int, ...] = key((32, 32), sizes,
        "the value function's layers", only="reinforce")
    value_lr: float = key(0.003, _not_negative, "its learning rate", only="reinforce")
    entropy: float = key(0.0, _not_negative, "weight of the entropy bonus", only="reinforce")
    max_grad_norm: float | None = key(None, optional(_positive),
        "longer gradients are shortened to this", only="reinforce")
    covariance: str = key("full", one_of("full", "diagonal"), "full or diagonal", only="cma")

    generations: int | None = key(300, optional(count(0, 2**32 - 1)),
        "stop after this many; null turns any of these four limits off")
    max_steps: int | None = key(None, optional(count()), "stop after this many training steps")
    max_seconds: float | None = key(None, optional(_not_negative), "stop after training this long")
    target: float | None = key(None, optional(real()), "stop when eval_return reaches this")
    eval_every: int = key(10, count(), "generations between evaluations; 0: none")
    eval_episodes: int = key(32, count(0, 2**20), "episodes in each, on the training engine")
    eval_policy: str = key("mean", one_of("mean", "draws"),
        "evaluate the mean, or a draw from the base distribution for each episode", only="es")
    final_episodes: int = key(100, count(0, 10**6),
        "episodes of the last score, on Gymnasium; 0: none")

    seed: int = key(0, count(), "with the other keys, it decides every bit of the run")
    workers: int | None = key(None, optional(count(1, 4096)),
        "local processes; null: the usable cores. Under mpirun the ranks are used instead")
    episode_timeout: float | None = key(None, optional(real(above=0, most=1e6)),
        "seconds after which a Gymnasium episode counts as stuck")
    out: str | None = key(None, optional(path), "the run folder; null: a new one in runs/")
    name: str | None = key(None, optional(_folder_name), "a folder's name, inside out or runs/")
    resume: str | None = key(None, optional(path), "a run folder to carry on")
    checkpoint_every: int | None = key(None, optional(count()), "generations between checkpoints")
    checkpoint_seconds: float | None = key(10.0, optional(_positive), "seconds between checkpoints")
    tensorboard: bool = key(True, flag, "write TensorBoard's event file")
    quiet: bool = key(False, flag, "print only warnings and errors")
# fmt: on


PLACEMENT = ("out", "name", "resume")
"""Where a run lives. config.yaml leaves these null, so that it starts a new run."""

CHANGEABLE = (
    *("generations", "max_steps", "max_seconds", "target"),
    *("eval_every", "eval_episodes", "final_episodes", "nonfinite"),
    *("workers", "episode_timeout", "checkpoint_every", "checkpoint_seconds"),
    *("tensorboard", "quiet"),
)
"""What a resume may change: none of it alters the parameters of any generation."""


def as_dict(config: Config) -> dict[str, Any]:
    return {field.name: getattr(config, field.name) for field in fields(config)}
