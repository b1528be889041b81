"""From the same state, one step of the compiled walker is one step of Gymnasium's."""

import sys

import numpy as np
import pytest
from commands import ROOT
from gymnasium.envs.box2d.bipedal_walker import BipedalWalkerHeuristics

from esgrad.sims.walker import layout as at
from esgrad.sims.walker import task, velocities
from esgrad.sims.walker.terrain import SPACING

sys.path.append(str(ROOT))
from benchmarks.shadow import LANES, MOTION, POSE, Compiled, set_state, shadow, started, state_of


def players(script, count):
    return [script(np.random.default_rng(seed)) for seed in range(count)]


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


def throw(env, x, speed, clearance=0.4):
    """Throws the walker along the ground from above `x`."""
    lift = np.interp(x, env.terrain_x, env.terrain_y) - env.terrain_y[0] + clearance
    shift = float(x - env.hull.position[0]), float(lift)
    for body in (env.hull, *env.legs):
        body.position += shift
        body.linearVelocity = speed, 0
    env.prev_shaping += 130 * shift[0] / 30


def carry(x, speed):
    return lambda env: throw(env, x, speed)


def boxes_of(env):
    """Each box's left, bottom, right and top, from back to front."""
    shapes = (np.array(body.fixtures[0].shape.vertices) for body in reversed(env.terrain))
    return np.array([[*x.min(axis=0), *x.max(axis=0)] for x in shapes if len(x) == 4])


def compiled_boxes(walkers, lane):
    boxes = walkers.state[at.GROUND + at.BOXES :, lane].reshape(-1, at.BOX_ROWS)
    return boxes[np.isfinite(boxes[:, at.LEFT])]


def heights(walkers):
    return walkers.state[at.GROUND + at.HEIGHTS :][: at.VERTICES]


def onto(obstacle):
    """Throws the walker at the course's first obstacle of a kind, if it has one."""

    def start(env):
        boxes = boxes_of(env)
        width, height = np.rint((boxes[:, 2:] - boxes[:, :2]).T / SPACING)
        step = np.rint(np.diff(boxes[:, 3], append=np.nan) / SPACING)
        tread = (width == 4) & (np.abs(np.append(boxes[1:, 0], 0) - boxes[:, 2]) < 0.01)
        kinds = {
            "stump": width == height,
            "pit": height == 4,
            "stairs up": tread & (step == 1),
            "stairs down": tread & (step == -1),
        }
        for left, _, right, top in boxes[kinds[obstacle]][:1]:
            x = env.np_random.uniform(left - 0.6, right)
            throw(env, x, 2.0, top - np.interp(x, env.terrain_x, env.terrain_y) + 0.2)

    return start


@pytest.mark.parametrize("hardcore", [False, True])
def test_a_seed_gives_gymnasiums_ground_push_and_first_observation(hardcore):
    # Enough for the last obstacle to start, and to end, on the last vertex and either side of it.
    many = np.arange((12 if hardcore else 1) * LANES).reshape(-1, LANES).tolist()
    for seeds in [*many, [2**40 + 1, 2**63 - 1]]:
        walkers = Compiled(seeds, hardcore)
        for lane, (env, first) in enumerate(zip(*started(seeds, hardcore), strict=True)):
            np.testing.assert_array_equal(heights(walkers)[:, lane], np.float32(env.terrain_y))
            np.testing.assert_allclose(walkers.observations[:, lane], first, atol=2e-5)
            np.testing.assert_allclose(walkers.get(lane), state_of(env), atol=2e-4)
            if hardcore:
                np.testing.assert_array_equal(compiled_boxes(walkers, lane), boxes_of(env))


def test_difficulty_scales_heights_and_gaps_and_moves_nothing():
    full, half, flat = (Compiled(range(LANES), True, level) for level in (1.0, 0.5, 0.0))
    assert (
        abs(np.diff(heights(flat), axis=0)).max() < 0.2 < abs(np.diff(heights(half), axis=0)).max()
    )
    for lane in range(LANES):
        stock, easier = compiled_boxes(full, lane), compiled_boxes(half, lane)
        sizes, easier_sizes = ((x[:, 2:] - x[:, :2]) / SPACING for x in (stock, easier))
        tread, wall = (np.rint(sizes) == 4).T
        np.testing.assert_allclose(easier_sizes[~tread, 1], sizes[~tread, 1] / 2, atol=1e-4)
        np.testing.assert_array_equal(easier[~wall][:, [0, 2]], stock[~wall][:, [0, 2]])
        gaps, easier_gaps = (
            x[wall][1::2, at.LEFT] - x[wall][::2, at.RIGHT] for x in (stock, easier)
        )
        np.testing.assert_allclose(easier_gaps, gaps / 2, atol=1e-4)
        joined = (stock[1:, at.LEFT] == stock[:-1, at.RIGHT]) & tread[1:]
        np.testing.assert_allclose(abs(np.diff(easier[:, at.TOP]))[joined], SPACING / 2, atol=1e-4)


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
    errors = shadow(players(script, episodes), steps, start=start)
    assert_within_bounds(errors, ~errors.fell)


@pytest.mark.parametrize("obstacle", ["stump", "pit", "stairs up", "stairs down"])
def test_one_step_on_an_obstacle_is_gymnasiums(obstacle):
    team = players(walk, 6) + players(flail, 5) + players(strain, 5)
    errors = shadow(team, 150, hardcore=True, start=onto(obstacle))
    assert errors.on_box.sum() > 200
    assert_within_bounds(errors, ~errors.fell & errors.on_box)
    assert np.quantile(errors.lidar[~errors.fell], 0.99) < 1e-3


def assert_within_bounds(errors, going):
    struck = going & (errors.impacts > 0)
    assert not errors.ending.any()
    assert np.median(errors.pose[going]) < 2e-5
    assert np.median(errors.motion[going]) < 1e-3
    assert np.median(errors.senses[going]) < 1e-4
    assert np.quantile(errors.pose[going], 0.99) < 5e-3
    assert np.quantile(errors.motion[going], 0.99) < 0.1
    assert errors.pose[going].max() < 0.1
    assert np.quantile(errors.lidar[going], 0.99) < 1e-3
    assert np.quantile(errors.reward, 0.9) < 2e-3
    assert errors.flags[going].mean() < 0.005
    assert struck.sum() > 20
    assert np.median(errors.pose[struck]) < 1e-4


class Underway(Compiled):
    """Past the first steps, which are extrapolated less or not at all."""

    def put(self, lane, state):
        super().put(lane, state)
        self.state[at.AGE, lane] = velocities.CAREFUL_STEPS


def test_extrapolation_does_not_feed_an_oscillation():
    """In this stride the iterations circle in on their answer. Unchecked, a spin is off by 0.3."""
    hull_and_limbs = [  # Position and angle, then velocity and spin.
        [33.0251, 5.5572, 0.2717, 4.1746, 1.029, -0.1398],
        [33.2708, 4.7663, 0.2793, 6.2831, 1.4562, 3.8602],
        [32.9095, 3.9908, -1.1513, 7.8903, 2.9838, -2.1398],
        [33.5447, 4.9424, 0.8624, 3.3421, 0.0189, -2.2545],
        [33.6972, 4.0805, -0.5129, 1.3372, -0.3737, -2.3821],
    ]
    state, action = np.hsplit(np.array(hull_and_limbs), 2), np.array([0.32, 0.157, -0.154, 0.68])
    errors = shadow([lambda seen: action], 1, True, lambda env: set_state(env, state), Underway, 26)
    assert errors.motion[0] < 1e-3


@pytest.mark.parametrize(("x", "speed", "falls"), [(87.5, 4, False), (1.5, -4, True)])
def test_the_ends_of_the_ground_end_the_episode(x, speed, falls):
    errors = shadow(players(flail, 8), 60, start=carry(x, speed))
    beyond = errors.ended & ((errors.x < 0) | (errors.x > task.FINISH))
    assert beyond.sum() >= 4
    assert np.median(errors.fell[beyond]) == falls
    assert np.median(errors.reward[beyond]) < 1e-3
    assert np.quantile(errors.lidar, 0.9) < 1e-3
    assert np.quantile(errors.pose, 0.9) < 1e-3


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("row", [*POSE[[0, 2]].flat, *MOTION[[0, 2]].flat])
def test_a_broken_state_shows_and_stays_in_its_lane(row, bad):
    sound, broken = Compiled([0, 1], True), Compiled([0, 1], True)
    broken.state[row, 0] = bad
    actions, finite = np.full((4, LANES), 0.5, np.float32), True
    for _ in range(2):
        sound.step(actions)
        reward = broken.step(actions)[0][0]
        finite &= np.isfinite([reward, *broken.observations[:, 0]]).all()
    assert not finite
    np.testing.assert_array_equal(sound.observations[:, 1], broken.observations[:, 1])
