"""A task: an environment with all that the engines need to know about it."""

import traceback
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from esgrad import imports, sims
from esgrad.errors import InputError, RunError, summary
from esgrad.policies.mlp import MLP
from esgrad.policies.spaces import action_head, observation_layout
from esgrad.rollout import generators, probe
from esgrad.rollout.contract import ContractError
from esgrad.rollout.ids import find_env
from esgrad.rollout.info import logged_info
from esgrad.rollout.layers import layers, shortest_time_limit, time_limit, without_plain_wrappers
from esgrad.rollout.lifetime import Lifetime, choose_lifetime, is_forgetful
from esgrad.rollout.maker import DEFAULT_HORIZON, Maker
from esgrad.rollout.reward_terms import KnownReward
from esgrad.rollout.spec import TaskSpec
from esgrad.rollout.vector_env import VectorEnvs, vector_lifetime
from esgrad.sims.registry import UnsupportedError, early_end

_CONSTRUCTION_SEED = 0
"""What a constructor draws from the global generators is the same in every copy that it makes."""


@dataclass(frozen=True)
class Traits:
    """What is read from one copy of an environment, so that other processes need not make one."""

    observation_space: Any
    action_space: Any
    limit: int | None
    """The time limit that it states."""
    cut: int | None
    """The shortest `TimeLimit` among its wrappers, which ends an episode whatever the keys say."""
    metadata: dict[str, Any]
    reward: KnownReward
    hidden_files: tuple[str, ...]
    """A warning for each file in this folder in whose place it opened another of that name."""
    is_forgetful: bool
    """Whether it is known to keep nothing across `reset(seed=)`."""
    is_stock: bool
    """Whether it is known to keep Gymnasium's rules, and to draw from `np_random` alone."""
    has_simulator: bool
    num_envs: int
    """How many it steps at once, if it is a vector environment, and else 0."""
    report: probe.ProbeReport | None = None


class Task:
    """An environment with its arguments, its spaces and its time limit.

    A process has at most one of its environments at a time. The one that the constructor looks at
    is closed again, unless `keep_open` hands that duty to the caller.
    """

    def __init__(
        self, spec: TaskSpec, *, keep_open: bool = False, traits: Traits | None = None
    ) -> None:
        self.name, self.log_info = spec.name, tuple(spec.log_info)
        found = find_env(spec.env) if isinstance(spec.env, str) else spec.env
        # Workers import a named file for themselves, but may not know an id that a script added.
        is_portable = isinstance(spec.env, str) and imports.is_reference(spec.env)
        self.spec = spec if is_portable else replace(spec, env=found)
        self.make = Maker(self.name, found, spec)
        """Makes a new Gymnasium environment, which is the caller's to close."""
        self._env: Any = None

        self.simulator: sims.Simulator | None = None
        self.unsupported: str | None = None
        """Why the task's compiled simulator cannot be used."""
        self.doubt: str | None = None
        """Why the simulator is used only with `engine=compiled`, though it may well be right."""
        try:
            if traits is None or traits.has_simulator:
                with generators.globals_restored():
                    self._seed_constructor()
                    self._env = self.make.first()
                self._find_simulator(found)
            self.traits = traits = traits or self._read_traits()
            self.layout = observation_layout(traits.observation_space)
            self.head = replace(action_head(traits.action_space), squash=spec.squash)
        except BaseException:
            self.close()
            raise
        if not keep_open:
            self.close()
        self.observation_space, self.action_space = traits.observation_space, traits.action_space
        self.reward_terms, self.num_envs = traits.reward.terms, traits.num_envs
        self.has_one_copy = self.make.is_object or bool(spec.reuse_env)
        """Whether training and evaluations must share a vector environment."""
        self.has_difficulty = bool(traits.metadata.get("has_difficulty"))
        stated = spec.max_episode_steps or traits.limit
        self.horizon: int = min(filter(None, [stated or DEFAULT_HORIZON, traits.cut]))
        self.has_time_limit = bool(stated) or self.horizon < DEFAULT_HORIZON

    @classmethod
    def of(cls, env: Any, *args: Any, keep_open: bool = False, **keys: Any) -> Self:
        """From the fields of a `TaskSpec`."""
        return cls(TaskSpec(env, *args, **keys), keep_open=keep_open)

    def __reduce__(self) -> tuple[Any, ...]:
        return imports.with_registered_ids(partial(Task, self.spec, traits=self.traits)), ()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def network(
        self, hidden: tuple[int, ...], recurrent: bool = False, activation: str = "tanh"
    ) -> MLP:
        if recurrent and not hidden:
            raise InputError("recurrent=true needs a hidden layer to make recurrent, got hidden=[]")
        return MLP(self.layout.size, hidden, self.head.outputs, recurrent, activation)

    @property
    def has_compiled_form(self) -> bool:
        """Whether a compiled simulator exists, if perhaps not for these arguments."""
        return self.simulator is not None or self.unsupported is not None

    def check(self, episode_timeout: float | None = None) -> probe.ProbeReport:
        """Run a few checked steps, unless that has been done, and return what they showed."""
        if self.traits.report is not None:
            return self.traits.report
        was_open = self._env is not None
        try:
            with generators.globals_restored():
                report = self._probe(episode_timeout)
            self.traits = replace(self.traits, report=report)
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
            if not (was_open and self.traits.report and self.lifetime.reuses):
                self.close()
        return report

    @property
    def lifetime(self) -> Lifetime:
        if self.num_envs:
            return vector_lifetime(self.check())
        return choose_lifetime(self.spec.reuse_env, self.traits.is_forgetful, self.check())

    def make_seeded(self, **kwargs: Any) -> Any:
        """As `make`, but every copy's constructor gets the same draws from the global generators.

        This and `open` seed the global generators, which are the caller's to restore.
        """
        self._seed_constructor()
        return self.make(**kwargs)

    def open(self) -> Any:
        """This process's environment, without the wrappers that only do what an engine does."""
        if self._env is None:
            self._env = self.make_seeded()
        return without_plain_wrappers(self._env, self.horizon)

    def reset(self, env: Any, seed: int, **options: Any) -> tuple[Any, ...]:
        """Start an episode of `env`, with every generator that it may draw from seeded."""
        if self.traits.is_stock:
            return env.reset(seed=seed, **options)
        return probe.reset(env, seed, self.check().has_own_generators, **options)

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

    def _probe(self, episode_timeout: float | None) -> probe.ProbeReport:
        if self.num_envs:
            return self.open().probe(self.layout)
        steps, is_stock = min(probe.STEPS, self.horizon), self.traits.is_stock
        prober = probe.Probe(self.layout, self.head, steps, self.spec.action_mask, self.log_info)
        env = self.open()
        with probe.time_limited(episode_timeout):
            report = prober.run(env, replay=not is_stock)
            if why := early_end(env):
                warnings.warn(f"{self.name}: {why}", stacklevel=2)
        lifetime = choose_lifetime(self.spec.reuse_env, self.traits.is_forgetful, report)
        if is_stock or report.memory or lifetime.reuses:
            return report
        # Every episode is to have a copy of its own, so one more costs next to nothing.
        self.discard()
        try:
            env = self.open()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"could not create {self.name} a second time: {summary(error)}. If there can be "
                "only one in a process, set reuse_env=true."
            ) from error
        with probe.time_limited(episode_timeout):
            return replace(report, copies_differ=prober.differs(env, report))

    def _seed_constructor(self) -> None:
        # A simulator that is kept on request may pick a port at random, and copies must differ.
        if not (self.spec.reuse_env or self.make.is_stock):
            generators.seed_globals(_CONSTRUCTION_SEED)

    def _read_traits(self) -> Traits:
        env = self._env
        unwrapped = getattr(env, "unwrapped", env)
        metadata = {**getattr(unwrapped, "metadata", {}), **getattr(env, "metadata", {})}
        return Traits(
            env.observation_space,
            env.action_space,
            self.make.limit if self.make.gym_id else time_limit(env),
            shortest_time_limit(env),
            {name: metadata.get(name) for name in ("has_difficulty", "render_modes")},
            KnownReward.of(self.name, env),
            self.make.hidden_files(env),
            is_forgetful(env),
            self.make.is_stock and len(layers(without_plain_wrappers(env))) == 1,
            self.simulator is not None,
            env.num_envs if isinstance(env, VectorEnvs) else 0,
        )

    def _find_simulator(self, found: Any) -> None:
        env = without_plain_wrappers(self._env)
        try:
            if isinstance(found, sims.CompiledEnv):
                if self.spec.env_kwargs:
                    raise UnsupportedError("a CompiledEnv takes no env_kwargs")
                self.simulator = found.simulator()
            else:
                gym_id, unwrapped = self.make.gym_id, getattr(env, "unwrapped", env)
                self.simulator = sims.builtin(gym_id, unwrapped)
                is_registered = self.simulator is not None and gym_id is not None
                if is_registered and not (self.make.is_stock or _makes(found, unwrapped)):
                    self.doubt = f"{self.name} is made by a function, which may have changed it"
            if self.simulator is not None and env is not env.unwrapped:
                raise UnsupportedError(f"{self.name} is wrapped in {type(env).__name__}")
            if self.simulator is not None:
                logged_info(self.simulator, self.log_info, 0)
        except UnsupportedError as error:
            self.simulator, self.unsupported, self.doubt = None, str(error), None


def _makes(spec: Any, env: Any) -> bool:
    """Whether a Gymnasium spec calls the class of `env` itself."""
    from gymnasium.envs.registration import load_env_creator

    entry = spec.entry_point
    return (load_env_creator(entry) if isinstance(entry, str) else entry) is type(env)
