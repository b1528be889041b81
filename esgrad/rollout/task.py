"""From what the user calls an environment to all that the engines need of it."""

import re
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from esgrad import imports, sims
from esgrad.errors import InputError, summary, unknown
from esgrad.policies.network import Network
from esgrad.policies.spaces import action_head, observation_layout
from esgrad.sims.registry import UnsupportedError, reward_terms

DEFAULT_HORIZON = 1000
"""The cap on an episode's steps, for an environment that states no time limit."""

_FORGETFUL = (
    "esgrad.sims.",
    "gymnasium.envs.classic_control.",
    "gymnasium.envs.mujoco.",
    "gymnasium.envs.toy_text.",
)
"""Where environments are known to keep nothing across `reset(seed=)`."""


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
        raise unknown("environment", name, dict.fromkeys(map(without_version, specs)))
    if family != name.lower():
        raise InputError(f"{name} does not exist. Gymnasium has {', '.join(versions)}.")
    return max(versions, key=lambda id: specs[id].version or 0)


def without_version(name: str) -> str:
    return re.sub(r"-v\d+$", "", name, flags=re.IGNORECASE)


class Task:
    """An environment with its arguments, its spaces and its time limit.

    `source` is a Gymnasium id, `module:Name`, `file.py:Name`, or what such a name points to: an
    environment class, a function that returns an environment, or a `CompiledEnv`.
    """

    def __init__(
        self,
        source: Any,
        kwargs: dict[str, Any] | None = None,
        max_episode_steps: int | None = None,
        reuse: bool | None = None,
        squash: str = "tanh",
    ) -> None:
        import gymnasium

        kwargs = kwargs or {}
        self.name = _name(source)
        found = _find(source) if isinstance(source, str) else source
        # Workers import a named file for themselves, but may not know an id that a script added.
        portable = source if isinstance(source, str) and imports.is_reference(source) else found
        self._recipe = portable, kwargs, max_episode_steps, reuse, squash

        self.simulator: sims.Simulator | None = None
        self.unsupported: str | None = None
        """Why the task's compiled twin cannot be used."""
        self._make: Callable[..., Any]
        if isinstance(found, gymnasium.envs.registration.EnvSpec):
            limit = found.max_episode_steps
            if "max_episode_steps" in kwargs:
                raise InputError("env_kwargs.max_episode_steps has its own key: max_episode_steps=")
            steps = max_episode_steps or limit or DEFAULT_HORIZON
            options: dict[str, Any] = {"max_episode_steps": steps, "disable_env_checker": True}
            self._make = partial(gymnasium.make, found, **options | kwargs)
        elif isinstance(found, sims.CompiledEnv):
            self.simulator, self._make = found.simulator(), partial(found.make, **kwargs)
            limit = self.simulator.horizon
            if max_episode_steps and max_episode_steps > limit:
                raise InputError(f"max_episode_steps cannot exceed this task's own limit, {limit}")
            if kwargs:
                self.simulator, self.unsupported = None, "a CompiledEnv takes no env_kwargs"
        elif callable(found):
            self._make, limit = partial(found, **kwargs), None
        else:
            raise InputError(
                f"env={self.name} must be a Gymnasium id, an environment class, a function that "
                f"returns an environment, or a CompiledEnv; got a {type(found).__name__} object"
            )

        with closing(self._probe()) as env:
            self.observation_space, self.action_space = env.observation_space, env.action_space
            self.layout = observation_layout(env.observation_space)
            self.head = replace(action_head(env.action_space), squash=squash)
            if isinstance(found, gymnasium.envs.registration.EnvSpec):
                self._find_twin(found.id, env)
            elif callable(found):
                limit = _time_limit(env)
            unwrapped = getattr(env, "unwrapped", env)
            self.reward_terms = reward_terms(self.name, unwrapped)
            self.has_difficulty = bool(getattr(unwrapped, "metadata", {}).get("has_difficulty"))
            forgetful = type(unwrapped).__module__.startswith(_FORGETFUL)
        self.has_time_limit = bool(max_episode_steps or limit)
        self.horizon: int = max_episode_steps or limit or DEFAULT_HORIZON
        self.reuses_env = forgetful and not callable(found) if reuse is None else reuse

    def __reduce__(self) -> tuple[Any, ...]:
        return Task, self._recipe

    def make(self, **kwargs: Any) -> Any:
        """A new Gymnasium environment."""
        return self._make(**kwargs)

    def network(self, hidden: tuple[int, ...], recurrent: bool = False) -> Network:
        if recurrent and not hidden:
            raise InputError("recurrent=true needs a hidden layer to make recurrent, got hidden=[]")
        return Network(self.layout.size, hidden, self.head.outputs, recurrent)

    @property
    def has_twin(self) -> bool:
        """Whether a compiled simulator exists, if perhaps not for these arguments."""
        return self.simulator is not None or self.unsupported is not None

    def _find_twin(self, gym_id: str, env: Any) -> None:
        from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

        while type(env) in (OrderEnforcing, PassiveEnvChecker, TimeLimit):
            env = env.env
        try:
            self.simulator = sims.builtin(gym_id, env.unwrapped)
            if self.simulator is not None and env is not env.unwrapped:
                raise UnsupportedError(f"{gym_id} is wrapped in {type(env).__name__}")
        except UnsupportedError as error:
            self.simulator, self.unsupported = None, str(error)

    def _probe(self) -> Any:
        try:
            # Box2D's bindings warn on import, and crash if that is made an error.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "builtin type [Ss]wig")
                env = self._make()
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"could not create {self.name}: {summary(error)}") from error
        for part in ("observation_space", "action_space", "reset", "step", "close"):
            if not hasattr(env, part):
                raise InputError(f"{self.name} is not a Gymnasium environment: it has no {part}")
        return env


def _name(source: Any) -> str:
    if isinstance(source, str):
        return source
    return getattr(source, "id", None) or getattr(source, "__name__", type(source).__name__)


def _time_limit(env: Any) -> int | None:
    """The limit of the environment's spec, or of a `TimeLimit` that was wrapped round by hand."""
    from gymnasium import Wrapper
    from gymnasium.wrappers import TimeLimit

    limits = [getattr(getattr(env, "spec", None), "max_episode_steps", None)]
    while isinstance(env, Wrapper):
        if isinstance(env, TimeLimit):
            limits.append(env._max_episode_steps)
        env = env.env
    return min(filter(None, limits), default=None)


def _find(name: str) -> Any:
    import gymnasium

    if imports.is_reference(name):
        module, last = imports.import_source(name), name.rpartition(":")[2]
        if hasattr(module, last):
            return getattr(module, last)
        if last.lower() not in {
            n.lower() for id in gymnasium.registry for n in (id, without_version(id))
        }:
            imports.import_object(name)  # Raises, with the nearest name that the module has.
        name = last  # Gymnasium's own form: a module that registers the id when imported.
    elif name.endswith(".py"):
        raise InputError(f"env={name} must also name what to use in that file: {name}:Name")
    return gymnasium.registry[gymnasium_id(name)]
