"""From what the user calls an environment to all that the engines need of it."""

import re
import traceback
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from esgrad import imports, sims
from esgrad.errors import InputError, RunError, summary, unknown
from esgrad.policies.network import Network
from esgrad.policies.spaces import action_head, observation_layout
from esgrad.rollout import generators, trial
from esgrad.rollout.contract import ContractError
from esgrad.rollout.layers import layers, time_limit, without_plain_wrappers
from esgrad.rollout.lifetime import Lifetime, choose_lifetime, is_forgetful
from esgrad.rollout.maker import DEFAULT_HORIZON, Maker
from esgrad.rollout.wrappers import WrapperName
from esgrad.sims.registry import UnsupportedError, reward_terms
from esgrad.sims.rewards import RewardTerms

_CONSTRUCTION_SEED = 0
"""What a constructor draws from the global generators is the same in every copy that it makes."""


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


@dataclass(frozen=True)
class Traits:
    """What one environment shows of all its copies, so that no other process must make one."""

    observation_space: Any
    action_space: Any
    limit: int | None
    metadata: dict[str, Any]
    reward_terms: RewardTerms
    is_forgetful: bool
    is_stock: bool
    """Whether it is known to keep Gymnasium's rules, and to draw from `np_random` alone."""
    has_simulator: bool
    habits: trial.Habits | None = None


class Task:
    """An environment with its arguments, its spaces and its time limit.

    `source` is a Gymnasium id, `module:Name`, `file.py:Name`, or what such a name points to: an
    environment class, a function that returns an environment, or a `CompiledEnv`.

    A process has at most one of its environments at a time. The one that the constructor looks at
    is closed again, unless `keep_open` hands that duty to the caller.
    """

    def __init__(
        self,
        source: Any,
        kwargs: dict[str, Any] | None = None,
        max_episode_steps: int | None = None,
        reuse: bool | None = None,
        squash: str = "tanh",
        *,
        wrappers: Sequence[WrapperName] = (),
        action_mask: bool = True,
        log_info: Sequence[str] = (),
        keep_open: bool = False,
        traits: Traits | None = None,
    ) -> None:
        kwargs = kwargs or {}
        self.name, self.log_info = _name(source), tuple(log_info)
        found = _find(source) if isinstance(source, str) else source
        # Workers import a named file for themselves, but may not know an id that a script added.
        portable = source if isinstance(source, str) and imports.is_reference(source) else found
        self._recipe = partial(
            Task, portable, kwargs, max_episode_steps, reuse, squash,
            wrappers=wrappers, action_mask=action_mask, log_info=log_info,
        )  # fmt: skip
        self._reuse, self._action_mask = reuse, action_mask
        self.make = Maker(self.name, found, kwargs, max_episode_steps, wrappers)
        """Makes a new Gymnasium environment, which is the caller's to close."""
        self._env: Any = None

        self.simulator: sims.Simulator | None = None
        self.unsupported: str | None = None
        """Why the task's compiled twin cannot be used."""
        try:
            if traits is None or traits.has_simulator:
                with generators.globals_restored():
                    self._seed_constructor()
                    self._env = self.make.first()
                self._find_twin(found, kwargs)
            self.traits = traits = traits or self._look()
            self.layout = observation_layout(traits.observation_space)
            self.head = replace(action_head(traits.action_space), squash=squash)
        except BaseException:
            self.close()
            raise
        if not keep_open:
            self.close()
        self.observation_space, self.action_space = traits.observation_space, traits.action_space
        self.reward_terms = traits.reward_terms
        self.has_difficulty = bool(traits.metadata.get("has_difficulty"))
        self.has_time_limit = bool(max_episode_steps or traits.limit)
        self.horizon: int = max_episode_steps or traits.limit or DEFAULT_HORIZON

    def __reduce__(self) -> tuple[Any, ...]:
        return imports.with_registered_ids(partial(self._recipe, traits=self.traits)), ()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def network(self, hidden: tuple[int, ...], recurrent: bool = False) -> Network:
        if recurrent and not hidden:
            raise InputError("recurrent=true needs a hidden layer to make recurrent, got hidden=[]")
        return Network(self.layout.size, hidden, self.head.outputs, recurrent)

    @property
    def has_twin(self) -> bool:
        """Whether a compiled simulator exists, if perhaps not for these arguments."""
        return self.simulator is not None or self.unsupported is not None

    def check(self, episode_timeout: float | None = None) -> trial.Habits:
        """Play a few checked steps, unless that has been done, and return what they showed."""
        if self.traits.habits is not None:
            return self.traits.habits
        was_open = self._env is not None
        try:
            with generators.globals_restored():
                habits = self._try(episode_timeout)
            self.traits = replace(self.traits, habits=habits)
        except InputError:
            raise
        except ContractError as error:
            raise InputError(f"{self.name}: {error}") from None
        except (Exception, SystemExit) as error:
            details = "".join(traceback.format_exception(error))
            raise RunError(
                f"{self.name} failed in its first steps: {summary(error)}\n\n{details}"
            ) from error
        finally:
            if not (was_open and self.traits.habits and self.lifetime.reuses):
                self.close()
        return habits

    @property
    def lifetime(self) -> Lifetime:
        return choose_lifetime(self._reuse, self.traits.is_forgetful, self.check())

    def make_seeded(self, **kwargs: Any) -> Any:
        """As `make`, with the draws that the constructor of every other copy has had.

        This and `open` seed the global generators, which are the caller's to restore.
        """
        self._seed_constructor()
        return self.make(**kwargs)

    def open(self) -> Any:
        """This process's environment, without the wrappers that only do what an engine does."""
        if self._env is None:
            self._env = self.make_seeded()
        return without_plain_wrappers(self._env, self.horizon)

    def discard(self) -> None:
        """Close the environment, so that `open` makes another."""
        env, self._env = self._env, None
        try:
            if env is not None:
                env.close()
        except KeyboardInterrupt:
            self._env = env  # It is not closed yet, and the clean-up that follows must try again.
            raise

    def close(self) -> None:
        """As `discard`, but a failure only warns: it must not hide a result or another error."""
        try:
            self.discard()
        except Exception as error:
            warnings.warn(f"could not close {self.name}: {summary(error)}", stacklevel=2)

    def _try(self, episode_timeout: float | None) -> trial.Habits:
        steps, is_stock = min(trial.STEPS, self.horizon), self.traits.is_stock
        played = trial.Trial(self.layout, self.head, steps, self._action_mask, self.log_info)
        env = self.open()
        with trial.time_limited(episode_timeout):
            habits = played.habits(env, replay=not is_stock)
        lifetime = choose_lifetime(self._reuse, self.traits.is_forgetful, habits)
        if is_stock or habits.memory or lifetime.reuses:
            return habits
        # Every episode is to have a copy of its own, so one more costs next to nothing.
        self.discard()
        try:
            env = self.open()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"could not create {self.name} a second time: {summary(error)}. If there can be "
                "only one in a process, set reuse_env=true."
            ) from error
        with trial.time_limited(episode_timeout):
            return replace(habits, copies_differ=played.differs(env, habits))

    def _seed_constructor(self) -> None:
        # A simulator that is kept on request may pick a port at random, and copies must differ.
        if not (self._reuse or self.make.is_stock):
            generators.seed_globals(_CONSTRUCTION_SEED)

    def _look(self) -> Traits:
        env = self._env
        unwrapped = getattr(env, "unwrapped", env)
        metadata = {**getattr(unwrapped, "metadata", {}), **getattr(env, "metadata", {})}
        return Traits(
            env.observation_space,
            env.action_space,
            self.make.limit if self.make.gym_id else time_limit(env),
            {name: metadata.get(name) for name in ("has_difficulty", "render_modes")},
            reward_terms(self.name, unwrapped),
            is_forgetful(env),
            self.make.is_stock and len(layers(without_plain_wrappers(env))) == 1,
            self.simulator is not None,
        )

    def _find_twin(self, found: Any, kwargs: dict[str, Any]) -> None:
        env = without_plain_wrappers(self._env)
        try:
            if isinstance(found, sims.CompiledEnv):
                if kwargs:
                    raise UnsupportedError("a CompiledEnv takes no env_kwargs")
                self.simulator = found.simulator()
            elif self.make.gym_id:
                self.simulator = sims.builtin(self.make.gym_id, env.unwrapped)
            if self.simulator is not None and env is not env.unwrapped:
                raise UnsupportedError(f"{self.name} is wrapped in {type(env).__name__}")
            if self.simulator is not None and self.log_info:
                raise UnsupportedError("the simulator has no info for log_info")
        except UnsupportedError as error:
            self.simulator, self.unsupported = None, str(error)


def _name(source: Any) -> str:
    if isinstance(source, str):
        return source
    return getattr(source, "id", None) or getattr(source, "__name__", type(source).__name__)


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
