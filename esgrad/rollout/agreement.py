"""Runs a simulator's real kernel beside the environment that it stands for.

A simulator that follows another library is only as right as the installed version of that library
lets it be. Whole episodes cannot show this, since rounding errors grow in them. So a simulator that
can `resume` is put in the environment's state before every step, and any other is followed for the
first steps from a seed.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from esgrad.policies.mlp import MLP
from esgrad.rollout.compiled_batch import CompiledBatch
from esgrad.rollout.engine import Engine, Episodes
from esgrad.rollout.generators import globals_restored
from esgrad.rollout.kernel.loading import description
from esgrad.rollout.task import Task
from esgrad.sims.registry import builtin

EPISODES, EPISODE_STEPS = 2, 60
FOLLOWED_EPISODES, FOLLOWED_STEPS, FOLLOWED_TOLERANCE = 8, 12, 1e-4
"""Two of these episodes must agree throughout. A walker's may part at its first contact, whereas a
change to the task shows in all of them."""
START_TOLERANCE = 1e-3
TOLERANCES = {0.5: 1e-3, 0.95: 1e-2}
"""For these quantiles of `StepPair.error`, of which rounding gives about 1e-5. A few steps may
differ by any amount, since rounding can also decide whether a contact is made."""


class Transition(NamedTuple):
    before: np.ndarray
    after: np.ndarray
    """`before` and `after` are observations."""
    reward: float
    terminated: bool


class StepPair(NamedTuple):
    """One step from one state."""

    compiled: Transition
    reference: Transition

    @property
    def error(self) -> float:
        """The largest difference in any entry, as a share of 1 + its size. NaN counts as 1."""
        ours, theirs = np.hstack(self.compiled), np.hstack(self.reference)
        return float(np.nan_to_num(abs(ours - theirs) / (1 + abs(theirs)), nan=1.0).max())


def disagreement(task: Task, make_engine: Callable[..., Engine]) -> str | None:
    """How the task's simulator differs from its environment. None if it does not.

    `make_engine` is the compiled engine's constructor. A `CompiledEnv` is its own reference.
    """
    simulator: Any = task.simulator
    if not task.make.gym_id:
        return None
    engine, rng = step_engine(simulator, make_engine), np.random.default_rng(0)

    def act(observation: np.ndarray) -> np.ndarray:
        return 0.5 * rng.standard_normal(engine.network.outputs)

    with globals_restored(), closing(task.make_seeded()) as made:
        env, errors = made.unwrapped, []
        if task.doubt and not _is_alike(simulator, builtin(task.make.gym_id, env)):
            return f"two copies of {task.name} differ"
        if hasattr(simulator, "converge"):
            simulator.converge(env)
        if (error := start_error(engine, env, 0)) > START_TOLERANCE:
            return f"the simulator's first observation differs from Gymnasium's by {error:.1g}"
        if not hasattr(simulator, "resume"):
            episodes = (_follow(simulator, env, seed, act) for seed in range(FOLLOWED_EPISODES))
            error = sorted(max(step.error for step in steps) for steps in episodes)[1]
            return _steps_differ(error) if error > FOLLOWED_TOLERANCE else None
        for seed in range(EPISODES):
            steps = compare_steps(simulator, engine, env, seed, act)
            errors += [step.error for step in islice(steps, EPISODE_STEPS)]
    for share, tolerance in TOLERANCES.items():
        if (error := np.quantile(errors, share)) > tolerance:
            return _steps_differ(error)
    return None


def _steps_differ(error: float) -> str:
    return f"the simulator's steps differ from Gymnasium's by {error:.1g}"


def _is_alike(simulator: Any, other: Any) -> bool:
    return (description(simulator), simulator.parameters) == (description(other), other.parameters)


def _follow(
    simulator: Any, env: Any, seed: int, act: Callable[[np.ndarray], np.ndarray]
) -> Iterator[StepPair]:
    """The first steps of an episode on both sides, with the same actions."""
    batch, decode = CompiledBatch(simulator, 1, FOLLOWED_STEPS), simulator.head.decoder()
    batch.next_seeds[0] = seed
    batch.reset(np.arange(1))
    reference = Transition(np.empty(0), env.reset(seed=seed)[0], 0.0, False)
    while not (batch.ended[0] or reference.terminated):
        before, action = batch.observations[0].copy(), decode(act(reference.after).astype("f"))
        batch.step(action)
        ours = batch.observations[0].copy(), batch.rewards[0], batch.terminated[0]
        reference = Transition(reference.after, *env.step(action)[:3])
        yield StepPair(Transition(before, *ours), reference)


def step_engine(simulator: Any, make_engine: Callable[..., Engine]) -> Engine:
    """An engine whose episodes last one step."""
    network = MLP(simulator.observations, (), simulator.head.outputs)
    return make_engine(simulator, network, simulator.head, 1)


def compare_steps(
    simulator: Any,
    engine: Any,
    env: Any,
    seed: int,
    act: Callable[[np.ndarray], np.ndarray],
) -> Iterator[StepPair]:
    """Follows an episode of the unwrapped `env` for ever, through its termination too.

    `act` gives a network's outputs for an observation.
    """
    decode = simulator.head.decoder()
    env.reset(seed=seed)
    while True:
        before, engine.parameters = simulator.resume(env)
        outputs = np.asarray(act(before), np.float32)
        reference = Transition(before, *env.step(decode(outputs))[:3])
        yield StepPair(_first_step(engine, 0, outputs), reference)


def start_error(engine: Engine, env: Any, seed: int) -> float:
    """`StepPair.error` of an episode's first observation."""
    ours = _first_step(engine, seed, np.zeros(engine.network.outputs, np.float32))
    return StepPair(ours, ours._replace(before=env.reset(seed=seed)[0])).error


def _first_step(engine: Engine, seed: int, outputs: np.ndarray) -> Transition:
    params, member = np.zeros((1, engine.network.size), np.float32), np.zeros(1, np.int64)
    noise = outputs[None, None]
    outcomes = engine.run(Episodes(params, member, np.array([seed]), noise=noise, record=True))
    assert outcomes.observations is not None
    before, after = outcomes.observations[0]
    return Transition(before, after, float(outcomes.returns[0]), bool(outcomes.terminated[0]))
