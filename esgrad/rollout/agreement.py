"""Checks a simulator's kernel against its reference environment, before a run relies on it.

The installed version of Gymnasium or MuJoCo may differ from the one that a simulator reproduces.
Whole episodes cannot be compared, since rounding errors grow in them. So a simulator that
`can_resume` is put in the environment's state before every step, and any other is followed for the
first steps from a seed.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from esgrad.rollout.compiled_batch import CompiledBatch
from esgrad.rollout.generators import globals_restored
from esgrad.rollout.kernel.loading import description, kernel_for
from esgrad.rollout.task import Task
from esgrad.sims.registry import builtin

EPISODES, EPISODE_STEPS = 2, 60
FOLLOWED_EPISODES, FOLLOWED_STEPS, FOLLOWED_TOLERANCE = 8, 12, 1e-4
"""Two of these episodes must agree throughout. A walker's may part at its first contact, whereas a
change to the task shows in all of them."""
START_TOLERANCE = 1e-3
TOLERANCES = {0.5: 1e-3, 0.95: 1e-2}
"""For these quantiles of each of `StepPair.errors`, of which rounding gives about 1e-5. A few
steps may differ by any amount, since rounding can also decide whether a contact is made."""
TERMINATION = {0.99: 0.1}
"""The same for the termination. It is true on so few steps that only one may differ."""

_ONLY = np.arange(1)


class Transition(NamedTuple):
    before: np.ndarray
    after: np.ndarray
    """`before` and `after` are observations."""
    reward: float
    terminated: bool
    parts: Mapping[str, Any] = {}
    """Whatever else can be compared after the step, by name: the state, and `info`."""

    def named(self) -> dict[str, Any]:
        """All that is compared. Causes come first, so that a message names the cause."""
        outcome = {"the termination": self.terminated, "the reward": self.reward}
        return {**self.parts, **outcome, "the observation": np.hstack([self.before, self.after])}


class StepPair(NamedTuple):
    """One step from the same state, on the simulator and on the reference environment."""

    compiled: Transition
    reference: Transition

    @property
    def errors(self) -> dict[str, float]:
        """The largest difference in any entry, as a share of 1 + its size. NaN counts as 1."""
        ours, found = self.compiled.named(), {}
        for name, values in self.reference.named().items():
            theirs = np.asarray(values, float)
            with np.errstate(invalid="ignore"):
                error = np.where(
                    ours[name] == theirs, 0, abs(ours[name] - theirs) / (1 + abs(theirs))
                )
            found[name] = float(np.nan_to_num(error, nan=1.0).max(initial=0))
        return found

    @property
    def error(self) -> float:
        return max(self.errors.values())


def disagreement(task: Task, on_compile: Callable[[], None] | None = None) -> str | None:
    """How the task's simulator differs from its environment. None if it does not.

    A `CompiledEnv` is not checked, since both engines run the same functions.
    """
    simulator: Any = task.simulator
    if not (task.make.gym_id or simulator.can_resume):
        return None
    kernel_for(simulator, on_compile)
    rng = np.random.default_rng(0)

    def act(observation: np.ndarray) -> np.ndarray:
        return 0.5 * rng.standard_normal(simulator.head.outputs)

    with globals_restored(), closing(task.make_seeded()) as made:
        env, steps = made.unwrapped, []
        if task.doubt and not _is_alike(simulator, builtin(task.make.gym_id, env)):
            return f"two copies of {task.name} differ"
        if simulator.can_resume:
            simulator.converge(env)
        for name, error in compare_start(simulator, env, 0).errors.items():
            if error > START_TOLERANCE:
                return _complaint("first observation differs", error, name)
        if not simulator.can_resume:
            episodes = (_follow(simulator, env, seed, act) for seed in range(FOLLOWED_EPISODES))
            error = sorted(max(pair.error for pair in pairs) for pairs in episodes)[1]
            is_far = error > FOLLOWED_TOLERANCE
            return _complaint("steps differ", error, "an episode") if is_far else None
        for seed in range(EPISODES):
            pairs = islice(compare_steps(simulator, env, seed, act), EPISODE_STEPS)
            steps += [pair.errors for pair in pairs]
    for name in steps[0]:
        errors = [step.get(name, 1.0) for step in steps]
        for share, tolerance in (TERMINATION if name == "the termination" else TOLERANCES).items():
            if (error := np.quantile(errors, share)) > tolerance:
                return _complaint("steps differ", error, name)
    return None


def _complaint(what: str, error: float, part: str) -> str:
    return f"the simulator's {what} from Gymnasium's, by {error:.1g} in {part}"


def _is_alike(simulator: Any, other: Any) -> bool:
    return (description(simulator), simulator.parameters) == (description(other), other.parameters)


def _follow(
    simulator: Any, env: Any, seed: int, act: Callable[[np.ndarray], np.ndarray]
) -> Iterator[StepPair]:
    """The first steps of an episode on both sides, with the same actions."""
    batch, decode = CompiledBatch(simulator, 1, FOLLOWED_STEPS), simulator.head.decoder()
    batch.next_seeds[0] = seed
    batch.reset(_ONLY)
    reference = Transition(np.empty(0), env.reset(seed=seed)[0], 0.0, False)
    while not (batch.ended[0] or reference.terminated):
        before, action = batch.observations[0].copy(), decode(act(reference.after).astype("f"))
        batch.step(action)
        reference = Transition(reference.after, *env.step(action)[:3])
        yield StepPair(_transition(batch, before), reference)


def compare_steps(
    simulator: Any, env: Any, seed: int, act: Callable[[np.ndarray], np.ndarray]
) -> Iterator[StepPair]:
    """Follows an episode of the unwrapped `env` for ever, through its termination too.

    `act` gives a network's outputs for an observation.
    """
    decode, batch = simulator.head.decoder(), CompiledBatch(simulator, 1, time_limit=1)
    batch.reset(_ONLY)
    state = batch.get_state(_ONLY)
    env.reset(seed=seed)
    while True:
        before = simulator.resume(env, state["physics"][0].view(np.float32))
        action = decode(np.asarray(act(before), np.float32))
        after, reward, terminated, _, info = env.step(action)
        parts = simulator.parts_of_env(env, info)
        batch.set_state(state, _ONLY)
        batch.step(np.zeros_like(action))  # This takes no time.
        ours = batch.observations[0].copy()
        batch.ended[0] = False
        batch.step(action)
        reference = Transition(before, after, reward, terminated, parts)
        yield StepPair(_transition(batch, ours), reference)


def compare_start(simulator: Any, env: Any, seed: int) -> StepPair:
    """The first state and observation that a seed gives on each side."""
    batch = CompiledBatch(simulator, 1, time_limit=1)
    batch.next_seeds[0] = seed
    batch.reset(_ONLY)
    seen = env.reset(seed=seed)[0]
    parts = simulator.parts_of_env(env, {}) if simulator.can_resume else {}
    ours = _transition(batch, batch.observations[0])
    return StepPair(ours, Transition(seen, seen, 0.0, False, parts))


def _transition(batch: Any, before: np.ndarray) -> Transition:
    simulator = batch.simulator
    parts = simulator.parts(batch.physics(_ONLY)[0]) if simulator.can_resume else {}
    outcome = float(batch.rewards[0]), bool(batch.terminated[0])
    return Transition(before, batch.observations[0].copy(), *outcome, parts)
