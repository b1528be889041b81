"""A user's plain functions give the same episodes on both engines, or a clear error."""

import math
import runpy
import types
from fractions import Fraction
from pathlib import Path

import numba
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from esgrad.errors import InputError, RunError
from esgrad.policies.mlp import MLP
from esgrad.rollout.compiled import CompiledEngine
from esgrad.rollout.engine import Episodes
from esgrad.sims import CompiledEnv
from esgrad.sims.custom.capture import fingerprint

EXAMPLES = Path(__file__).parents[2] / "envs"
MOVES = np.array([-1.0, 0.0, 1.0])


def engine_for(env):
    task = env.simulator()
    network = MLP(task.observations, (), task.head.outputs)
    return CompiledEngine(task, network, task.head, task.horizon)


def assert_engines_agree(env):
    engine, count = engine_for(env), 40
    params = np.random.default_rng(0).standard_normal((count, engine.network.size), np.float32)
    played = engine.run(Episodes(params, np.arange(count), np.arange(count), record=True))
    assert played.terminated.any()
    assert not played.terminated.all()
    reference, decode = env.make(), engine.head.decoder()
    for e in range(count):
        policy, seen, total, ends = (
            engine.network.start(params[e]),
            [reference.reset(seed=e)[0]],
            0,
            [],
        )
        while not any(ends):
            observation, reward, *ends, _ = reference.step(decode(policy(seen[-1])))
            seen.append(observation)
            total += reward
        assert (played.lengths[e], played.terminated[e]) == (len(seen) - 1, ends[0])
        np.testing.assert_allclose(played.observations[e, : len(seen)], seen, atol=1e-3)
        assert played.returns[e] == pytest.approx(total, abs=1e-2)


def define(**changes):
    parts = {
        "reset": lambda rng: (rng.random(),),
        "step": lambda state, action, rng: (state, 1.0, False),
        "actions": 2,
        "horizon": 5,
    }
    return CompiledEnv(**parts | changes)


@pytest.mark.filterwarnings("ignore:.*WARN")
def test_the_examples_are_sound():
    lander = runpy.run_path(str(EXAMPLES / "lander.py"))["Lander"]
    assert_engines_agree(lander)
    assert lander.make().spec.max_episode_steps == 200
    check_env(lander.make().unwrapped)
    check_env(runpy.run_path(str(EXAMPLES / "reacher.py"))["Reacher"]())


def test_helpers_arrays_and_numpys_distributions_compile():
    @numba.njit
    def cost(x):
        return math.hypot(x, 1.0)

    def drift(rng, spread=0.3):
        return spread * rng.standard_normal(2).sum() + rng.exponential(0.01)

    def step(state, action, rng):
        x = state[0] + MOVES[action] + drift(rng)
        if abs(x) > 6:
            return state, -10, True
        return (x, state[1] + 1), -cost(x), False

    assert_engines_agree(
        define(reset=lambda rng: (rng.integers(-2, 3), 0), step=step, actions=3, horizon=12)
    )


def test_an_error_inside_an_episode_is_reported():
    engine = engine_for(
        define(
            reset=lambda rng: (0,),
            step=lambda state, action, rng: ((state[0] + 1,), MOVES[int(state[0])], False),
        )
    )
    with pytest.raises(RunError, match="engine=gymnasium"):
        engine.run(Episodes(np.zeros((1, 4)), np.array([0]), np.array([0])))


def _uses_fractions(rng):
    return (float(Fraction(1, 3)),)


def _sometimes_returns_nothing(rng):
    if rng.random() < 2:
        return (0.0,)


def _prints(state):
    print(state[0])
    return state


def _countdown(state):
    return _countdown((state[0] - 1,)) if state[0] > 0 else state


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reset": _uses_fractions}, r"(?s)compile _uses_fractions \(.*test_custom.py.*Fraction"),
        ({"reset": _sometimes_returns_nothing}, "must always return a tuple of 1 numbers"),
        ({"observe": _prints}, "_prints .* calls back into Python"),
        ({"observe": _countdown}, "_countdown is recursive"),
    ],
)
def test_what_cannot_be_compiled_is_named_and_still_runs_in_python(changes, message):
    env = define(**changes)
    with pytest.raises(InputError, match=message):
        engine_for(env)
    assert env.make().reset(seed=0)[0].shape == (1,)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": 0}, "horizon=0"),
        *[
            ({"actions": x}, "actions=")
            for x in (1, (-1, 1), [(1, -1)], [], "ab", [[(0, 1)] * 2] * 2)
        ],
        ({"step": lambda state, action: 0}, r"step\(state, action, rng\)"),
        ({"observe": 3}, r"observe\(state\)"),
        ({"reset": lambda rng: rng.random()}, "reset gave"),
        ({"observe": lambda state: list(state)}, "observe gave"),
        ({"step": lambda state, action, rng: (state, False, 1.0)}, "state, reward, terminated"),
        ({"step": lambda state, action, rng: (state * 2, 1.0, False)}, "state of 2 numbers"),
        ({"reset": lambda rng: (np.random.default_rng().random(),)}, "two results for one seed"),
    ],
)
def test_a_bad_definition_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        define(**changes)


def test_rendering_needs_a_render_function(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    drawn = define(render=lambda state: np.full((4, 4, 3), int(255 * state[0]), np.uint8))
    env = drawn.make("rgb_array")
    assert int(255 * env.reset(seed=0)[0][0]) == env.render()[0, 0, 0]
    with drawn.make("human") as window:
        window.reset(seed=0)
        assert window.render_mode == "human"
    with pytest.raises(InputError, match="render="):
        define().make("rgb_array")


SOURCE = """
import numpy as np
from math import sin
GAIN, TABLE = 2.0, np.arange(2000.0)
def helper(x, bias=0.5):
    return sin(x) * GAIN + TABLE[7] + bias + settings.OFFSET
def outer(captured):
    return lambda x: (lambda: helper(x) + captured + 1)()
step = outer(3.0)
"""


def digest_of(source, offset=0.0):
    settings = types.ModuleType("settings")
    settings.OFFSET, scope = offset, {"settings": settings, "__name__": "task"}
    exec(source, scope)
    return fingerprint(scope["step"])


def test_the_fingerprint_sees_every_edit_that_matters():
    edits = [
        ("= 2.0", "= 2.5"),
        ("arange(2000.0)", "arange(2000.0); TABLE[1000] = 0"),
        ("import sin", "import cos as sin"),
        ("bias=0.5", "bias=0.6"),
        ("* GAIN", "/ GAIN"),
        ("+ 1)", "+ 2)"),
        ("outer(3.0)", "outer(4.0)"),
    ]
    digests = [digest_of(SOURCE.replace(*edit)) for edit in edits]
    assert len({None, digest_of(SOURCE), digest_of(SOURCE, 1.0), *digests}) == 3 + len(edits)
    assert digest_of("# A comment.\n" + SOURCE) == digest_of(SOURCE)
    assert digest_of(SOURCE.replace("= 2.0", "= object()")) is None
