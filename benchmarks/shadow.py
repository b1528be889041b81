"""Follow Gymnasium's walker step by step with another engine, and keep the differences.

Before each step the follower's five bodies are given Gymnasium's poses and velocities. It keeps its
own warm starts and contacts, which Box2D does not let anyone set.
"""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Protocol

import numba
import numpy as np
from gymnasium.envs.box2d.bipedal_walker import BipedalWalker

from esgrad.sims.lanes import as_rows, to_floats
from esgrad.sims.walker import SIMULATOR, broad_phase, task
from esgrad.sims.walker import layout as at

LANES = SIMULATOR.lanes
BODIES = np.array(at.BODIES)
POSE = BODIES[:, None] + [at.POSITION, at.POSITION + 1, at.ANGLE]
MOTION = BODIES[:, None] + [at.VELOCITY, at.VELOCITY + 1, at.SPIN]
FLAGS, LIDAR = [8, 13], slice(14, 24)

State = tuple[np.ndarray, np.ndarray]
"""The pose and the motion of each body's centre of mass, `(5, 3)` each."""
Player = Callable[[np.ndarray], np.ndarray]


class Follower(Protocol):
    """A lane for each seed, which has been reset."""

    live: np.ndarray
    observations: np.ndarray
    """`(24, LANES)`."""

    def __init__(self, seeds: Sequence[int], hardcore: bool) -> None: ...
    def put(self, lane: int, state: State) -> None: ...
    def get(self, lane: int) -> State: ...
    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rewards and terminations, for `(4, LANES)` actions."""


@numba.njit
def _reset(state: np.ndarray, lane: int, seed: int, hardcore: bool) -> None:
    task.reset(as_rows(state, LANES), lane, seed, hardcore)


@numba.njit
def _step(
    state: np.ndarray, actions: np.ndarray, seen: np.ndarray, notes: np.ndarray, hardcore: bool
) -> None:
    """The rows of `notes` are the live lanes, those that were put, rewards and terminations."""
    rows, lanes = as_rows(state, LANES), as_rows(notes, LANES)
    for body in at.BODIES:
        broad_phase.update(rows + at.GROUND, rows + body, lanes[1] > 0, hardcore)
    reward, terminated = task.step(
        rows, as_rows(actions, LANES), as_rows(seen, LANES), lanes[0] > 0, hardcore
    )
    lanes[2], lanes[3] = reward, to_floats(terminated)


class Compiled:
    """The compiled walker, in memory that starts as rubbish."""

    def __init__(self, seeds: Sequence[int], hardcore: bool, difficulty: float = 1.0) -> None:
        self.state = np.full((at.HARDCORE_ROWS, LANES), np.nan, np.float32)
        self.state[at.DIFFICULTY] = difficulty
        self.observations = np.zeros((24, LANES), np.float32)
        self.live = np.arange(LANES) < len(seeds)
        self._hardcore, self._moved = hardcore, np.zeros(LANES, bool)
        for lane, seed in enumerate(seeds):
            _reset(self.state, lane, seed, hardcore)
        self.step(np.zeros((4, LANES), np.float32))

    def put(self, lane: int, state: State) -> None:
        (pose, motion), cells = state, self.state[:, lane]
        cells[POSE], cells[MOTION], self._moved[lane] = pose, motion, True
        cells[BODIES[:, None] + at.START_POSITION + [0, 1]] = pose[:, :2]
        for field in (at.ROTATION, at.START_ROTATION):
            cells[BODIES + field], cells[BODIES + field + 1] = (
                np.cos(pose[:, 2]),
                np.sin(pose[:, 2]),
            )

    def get(self, lane: int) -> State:
        return self.state[POSE, lane], self.state[MOTION, lane]

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        notes = np.zeros((4, LANES), np.float32)
        notes[0], notes[1] = self.live, self.live & self._moved
        _step(self.state, actions, self.observations, notes, self._hardcore)
        return notes[2], notes[3] > 0


class Perturbed:
    """Box2D itself, with each number that it is given moved to a neighbouring float32."""

    def __init__(self, seeds: Sequence[int], hardcore: bool) -> None:
        self._envs, self._rng = started(seeds, hardcore)[0], np.random.default_rng(0)
        self.observations = np.zeros((24, LANES), np.float32)
        self.live = np.arange(LANES) < len(seeds)

    def put(self, lane: int, state: State) -> None:
        towards = self._rng.choice([-np.inf, np.inf], (2, 5, 3)).astype(np.float32)
        set_state(self._envs[lane], np.nextafter(np.array(state, np.float32), towards))

    def get(self, lane: int) -> State:
        return state_of(self._envs[lane])

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rewards, ends = np.zeros(LANES), np.zeros(LANES, bool)
        for lane in np.flatnonzero(self.live):
            result = self._envs[lane].step(actions[:, lane])
            self.observations[:, lane], rewards[lane], ends[lane] = result[:3]
        return rewards, ends


def started(seeds: Sequence[int], hardcore: bool) -> tuple[list[BipedalWalker], list[np.ndarray]]:
    """New environments, and their first observations."""
    envs = [BipedalWalker(hardcore=hardcore) for _ in seeds]
    return envs, [env.reset(seed=seed)[0] for seed, env in zip(seeds, envs, strict=True)]


def state_of(env: BipedalWalker) -> State:
    bodies = env.hull, *env.legs
    pose = [(*body.worldCenter, body.angle) for body in bodies]
    return np.array(pose), np.array([(*b.linearVelocity, b.angularVelocity) for b in bodies])


def set_state(env: BipedalWalker, state: State) -> None:
    for body, (x, y, angle, vx, vy, spin) in zip(
        (env.hull, *env.legs), np.hstack(state).tolist(), strict=True
    ):
        centre = complex(*body.localCenter) * np.exp(1j * angle)
        body.transform = (x - centre.real, y - centre.imag), angle
        body.linearVelocity, body.angularVelocity = (vx, vy), spin


def shadow(
    players: Sequence[Player],
    steps: int,
    hardcore: bool = False,
    start: Callable[[BipedalWalker], None] | None = None,
    kind: type[Follower] = Compiled,
    first_seed: int = 0,
) -> SimpleNamespace:
    """Arrays with an entry for each step, of an episode for each of up to `LANES` players.

    `start` may rearrange each environment after its reset.
    """
    seeds = range(first_seed, first_seed + len(players))
    follower, (envs, seen), rows = kind(seeds, hardcore), started(seeds, hardcore), []
    for env in envs if start else ():
        start(env)
    for _ in range(steps):
        actions, playing = np.zeros((4, LANES), np.float32), np.flatnonzero(follower.live)
        for lane in playing:
            follower.put(lane, state_of(envs[lane]))
            actions[:, lane] = players[lane](seen[lane])
        rewards, ends = follower.step(actions)
        for lane in playing:
            env = envs[lane]
            seen[lane], reward, ended = env.step(actions[:, lane])[:3]
            pose, motion = abs(np.subtract(follower.get(lane), state_of(env))).max(axis=(1, 2))
            errors = abs(follower.observations[:, lane] - seen[lane])
            rows.append(
                {
                    "pose": pose,
                    "motion": motion,
                    "senses": np.delete(errors, FLAGS).max(),
                    "flags": errors[FLAGS].max(),
                    "lidar": errors[LIDAR].max(),
                    "reward": abs(rewards[lane] - reward),
                    "ending": ends[lane] != ended,
                    "x": env.hull.position[0],
                    "on_box": _touches_box(env),
                    "impacts": _impacts(follower, lane),
                    "ended": ended,
                    "fell": reward == -100,
                }
            )
            follower.live[lane] = not (ended or ends[lane])
    return SimpleNamespace(**{name: np.array([row[name] for row in rows]) for name in rows[0]})


def _touches_box(env: BipedalWalker) -> bool:
    touched = (edge.other for leg in env.legs for edge in leg.contacts if edge.contact.touching)
    return any(len(body.fixtures[0].shape.vertices) == 4 for body in touched)


def _impacts(follower: Follower, lane: int) -> float:
    """Box2D does not tell its own."""
    known = isinstance(follower, Compiled)
    return follower.state[BODIES[1:] + at.IMPACTS, lane].sum() if known else np.nan
