"""From the same state, one step of the compiled walker is one step of Gymnasium's."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
from gymnasium.envs.box2d.bipedal_walker import BipedalWalker, BipedalWalkerHeuristics

from esgrad.sims.lanes import as_rows, to_floats
from esgrad.sims.walker import SIMULATOR, task
from esgrad.sims.walker import layout as at

LANES = SIMULATOR.lanes
BODIES = np.array(at.BODIES)
POSE = BODIES[:, None] + [at.POSITION, at.POSITION + 1, at.ANGLE]
MOTION = BODIES[:, None] + [at.VELOCITY, at.VELOCITY + 1, at.SPIN]
FLAGS, LIDAR = [8, 13], slice(14, 24)


@numba.njit
def _reset(state, lane, seed):
    task.reset(as_rows(state, LANES), lane, seed, as_rows(state, LANES))


@numba.njit
def _step(state, actions, observations, notes):
    rows = as_rows(notes, LANES)
    reward, terminated = task.step(
        as_rows(state, LANES), as_rows(actions, LANES), as_rows(observations, LANES), rows[0] > 0
    )
    rows[1], rows[2] = reward, to_floats(terminated)


class Walkers:
    """A lane for each seed, in memory that starts as rubbish."""

    def __init__(self, seeds):
        self.state = np.full((at.ROWS, LANES), np.nan, np.float32)
        self.observations = np.zeros((24, LANES), np.float32)
        self.live = np.arange(LANES) < len(seeds)
        for lane, seed in enumerate(seeds):
            _reset(self.state, lane, seed)
        self.step(np.zeros((4, LANES), np.float32))

    def step(self, actions):
        notes = np.tile(np.float32(self.live), (3, 1))
        _step(self.state, actions, self.observations, notes)
        return notes[1], notes[2] > 0

    def put(self, lane, pose, motion):
        self.state[POSE, lane], self.state[MOTION, lane] = pose, motion
        self.state[BODIES + at.ROTATION, lane] = np.cos(pose[:, 2])
        self.state[BODIES + at.ROTATION + 1, lane] = np.sin(pose[:, 2])


def read(env):
    bodies = env.hull, *env.legs
    pose = [(*body.worldCenter, body.angle) for body in bodies]
    return np.array(pose), np.array([(*b.linearVelocity, b.angularVelocity) for b in bodies])


def shadow(script, episodes, steps, start=None):
    """Plays Gymnasium, and sets a lane to its state before each step. Returns the differences."""
    walkers, rows = Walkers(range(episodes)), []
    envs = [BipedalWalker() for _ in range(episodes)]
    seen = [env.reset(seed=seed)[0] for seed, env in enumerate(envs)]
    players = [script(np.random.default_rng(seed)) for seed in range(episodes)]
    for env in envs if start else ():
        start(env)
    for _ in range(steps):
        actions, playing = np.zeros((4, LANES), np.float32), np.flatnonzero(walkers.live)
        for lane in playing:
            walkers.put(lane, *read(envs[lane]))
            actions[:, lane] = players[lane](seen[lane])
        rewards, ends = walkers.step(actions)
        for lane in playing:
            seen[lane], reward, ended = envs[lane].step(actions[:, lane])[:3]
            assert ends[lane] == ended
            pose, motion = read(envs[lane])
            errors = abs(walkers.observations[:, lane] - seen[lane])
            rows.append(
                {
                    "pose": abs(walkers.state[POSE, lane] - pose).max(),
                    "motion": abs(walkers.state[MOTION, lane] - motion).max(),
                    "senses": np.delete(errors, FLAGS).max(),
                    "flags": errors[FLAGS].mean(),
                    "lidar": errors[LIDAR].max(),
                    "reward": abs(rewards[lane] - reward),
                    "impacts": walkers.state[BODIES[1:] + at.IMPACTS, lane].sum(),
                    "x": envs[lane].hull.position[0],
                    "ended": ended,
                    "fell": reward == -100,
                }
            )
            walkers.live[lane] = not ended
    return SimpleNamespace(**{name: np.array([row[name] for row in rows]) for name in rows[0]})


def walk(rng):
    heuristic = BipedalWalkerHeuristics()
    heuristic.a = np.zeros(4)  # It is otherwise shared between instances.
    return heuristic.step_heuristic


def flail(rng):
    return lambda seen: rng.uniform(-1, 1, 4)


def strain(rng):
    """Steady torques, which fold the legs against their limits and lay them on the ground."""
    action = rng.uniform(-1, 1, 4)
    return lambda seen: action


def stand(rng):
    """Stiff, nearly straight legs, on which the velocity iterations do not converge."""
    target = np.array([0.1, 0.8, -0.1, 0.8]) + rng.normal(0, 0.03, 4)
    return lambda seen: np.sign(target - seen[[4, 6, 9, 11]])


def carry(x, speed):
    """Throws the walker along the ground from above `x`."""

    def start(env):
        lift = np.interp(x, env.terrain_x, env.terrain_y) - env.terrain_y[0] + 0.4
        shift = float(x - env.hull.position[0]), float(lift)
        for body in (env.hull, *env.legs):
            body.position += shift
            body.linearVelocity = speed, 0
        env.prev_shaping += 130 * shift[0] / 30

    return start


def test_a_seed_gives_gymnasiums_ground_push_and_first_observation():
    seeds = [*range(LANES - 2), 2**40 + 1, 2**63 - 1]
    walkers = Walkers(seeds)
    for lane, seed in enumerate(seeds):
        env = BipedalWalker()
        first = env.reset(seed=seed)[0]
        np.testing.assert_array_equal(walkers.state[at.GROUND :, lane], np.float32(env.terrain_y))
        np.testing.assert_allclose(walkers.observations[:, lane], first, atol=2e-5)
        np.testing.assert_allclose(walkers.state[POSE, lane], read(env)[0], atol=2e-5)


@pytest.mark.parametrize(
    ("script", "episodes", "steps", "start"),
    [
        (walk, 4, 700, None),
        (flail, 16, 150, carry(30, 1)),
        (strain, 16, 150, carry(50, 1)),
        (stand, 16, 150, None),
    ],
    ids=["walk", "flail", "strain", "stand"],
)
def test_one_step_is_gymnasiums(script, episodes, steps, start):
    errors = shadow(script, episodes, steps, start)
    going, struck = ~errors.fell, ~errors.fell & (errors.impacts > 0)
    assert np.median(errors.pose[going]) < 2e-5
    assert np.median(errors.motion[going]) < 1e-3
    assert np.median(errors.senses[going]) < 1e-4
    assert np.quantile(errors.pose[going], 0.99) < 5e-3
    assert np.quantile(errors.motion[going], 0.99) < 0.1
    assert np.quantile(errors.lidar[going], 0.99) < 1e-3
    assert np.quantile(errors.reward, 0.9) < 2e-3
    assert errors.flags[going].mean() < 0.01
    assert struck.sum() > 20
    assert np.median(errors.pose[struck]) < 1e-4


@pytest.mark.parametrize(("x", "speed", "falls"), [(87.5, 4, False), (1.5, -4, True)])
def test_the_ends_of_the_ground_end_the_episode(x, speed, falls):
    errors = shadow(flail, 8, 60, carry(x, speed))
    beyond = errors.ended & ((errors.x < 0) | (errors.x > task.FINISH))
    assert beyond.sum() >= 4
    assert np.median(errors.fell[beyond]) == falls
    assert np.median(errors.reward[beyond]) < 1e-3
    assert np.quantile(errors.lidar, 0.9) < 1e-3
    assert np.quantile(errors.pose, 0.9) < 1e-3


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("row", [*POSE[[0, 2]].flat, *MOTION[[0, 2]].flat])
def test_a_broken_state_shows_and_stays_in_its_lane(row, bad):
    sound, broken = Walkers([0, 1]), Walkers([0, 1])
    broken.state[row, 0] = bad
    actions, finite = np.full((4, LANES), 0.5, np.float32), True
    for _ in range(2):
        sound.step(actions)
        reward = broken.step(actions)[0][0]
        finite &= np.isfinite([reward, *broken.observations[:, 0]]).all()
    assert not finite
    np.testing.assert_array_equal(sound.observations[:, 1], broken.observations[:, 1])
