"""`Rollouts` gives a user's own search what `train` has."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
from commands import python
from layouts import MANY_CORES

import esgrad


def by_hand(env, policy, seed):
    seen, total, over = [env.reset(seed=int(seed))[0]], 0.0, False
    while not over:
        observation, reward, terminated, truncated, _ = env.step(policy(seen[-1]))
        seen.append(observation)
        total, over = total + reward, terminated or truncated
    return total, len(seen) - 1, terminated, seen[-1], np.mean(seen[:-1], axis=0)


@pytest.mark.parametrize("engine", ["compiled", "gymnasium"])
@pytest.mark.parametrize("env", ["CartPole-v1", "Pendulum-v1"])
def test_the_results_are_those_of_a_loop_over_gymnasium(env, engine):
    steps = 12
    keys = {"hidden": [3], "episodes": 2, "max_episode_steps": steps, "workers": 1}
    with esgrad.Rollouts(env, engine=engine, **keys) as play:
        # More episodes than lanes, so that each lane's sums must begin again.
        candidates = np.random.default_rng(0).normal(0, 0.5, (20, play.size))
        got = play(candidates, seed=5)
    assert (got.seeds == [5, 6]).all()
    if env == "CartPole-v1":
        assert got.terminated.any() and not got.terminated.all()
    fields = got.returns, got.lengths, got.terminated, got.final_observations, got.mean_observations
    for i, j in np.ndindex(20, 2):
        wanted = by_hand(
            gymnasium.make(env, max_episode_steps=steps), play.policy(candidates[i]), 5 + j
        )
        for field, value in zip(fields, wanted, strict=True):
            assert field[i, j] == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize("steps", [64, 150])
def test_the_mean_of_a_long_episode(steps):
    with esgrad.Rollouts(pendulum, hidden=[], max_episode_steps=steps, workers=1) as play:
        got = play([play.x0], seed=5)
    env = gymnasium.make("Pendulum-v1", max_episode_steps=steps)
    mean = by_hand(env, play.policy(play.x0), 5)[-1]
    assert got.mean_observations[0, 0] == pytest.approx(mean, abs=1e-5)


@pytest.mark.parametrize("kind", ["recurrent", "module"])
def test_networks_that_step_the_simulator_from_python_give_the_same(kind):
    keys = {"recurrent": True, "hidden": [3]}
    if kind == "module":
        torch = pytest.importorskip("torch")
        keys = {"network": lambda space, outputs: torch.nn.Linear(space.shape[0], outputs)}
    results = []
    for engine in ("compiled", "gymnasium"):
        with esgrad.Rollouts(
            "Pendulum", engine=engine, max_episode_steps=9, workers=1, **keys
        ) as play:
            results.append(play(np.random.default_rng(0).normal(0, 0.5, (5, play.size)), seed=1))
    for ours, reference in zip(*(vars(result).values() for result in results), strict=True):
        assert ours == pytest.approx(reference, abs=1e-3)


def test_the_step_in_which_the_walker_settles_is_not_in_the_mean():
    with esgrad.Rollouts("BipedalWalker", max_episode_steps=1, workers=1) as play:
        got = play([play.x0], seed=5)
    start = gymnasium.make("BipedalWalker-v3").reset(seed=5)[0]
    assert got.mean_observations[0, 0] == pytest.approx(start, abs=0.01)


@pytest.mark.parametrize("algo", ["es", "cem"])
def test_a_search_follows_the_path_that_train_gives_it(algo):
    keys = {"hidden": [4], "episodes": 2, "normalize_obs": True, "init_gain": 0.5, "seed": 3}
    keys |= {"max_episode_steps": 20, "workers": 1}
    options = {"popsize": 8, "sigma": 0.3} | ({"lr": 0.1, "shaping": "std"} if algo == "es" else {})
    run = {"generations": 3, "final_episodes": 0, "quiet": True, "algo": algo}
    trained = esgrad.run(env=f"{__file__}:pendulum", **keys | options | run).policy
    with esgrad.Rollouts(pendulum, **keys) as play:
        search = esgrad.make_search(algo, play.x0, seed=3, **options)
        for _ in range(3):
            search.tell(play(search).returns.mean(axis=1))
    ours = play.policy(search.mean)
    assert np.array_equal(ours.params, trained.params)
    assert np.array_equal(ours.normalizer.mean, trained.normalizer.mean)


def pendulum():
    """It has no preset."""
    return gymnasium.make("Pendulum-v1")


@pytest.mark.parametrize("init", [None, "walker"])
def test_a_vector_keeps_its_meaning_although_the_preset_normalises(init):
    with esgrad.Rollouts("BipedalWalker", init=init, max_episode_steps=50, workers=1) as play:
        candidates = play.x0 + np.random.default_rng(0).normal(0, 0.01, (2, play.size))
        first, fresh, later, again = (play(candidates, seed=seed) for seed in (0, None, None, 0))
    assert np.array_equal(first.returns, again.returns)
    assert fresh.seeds[0, 0] == fresh.seeds[1, 0] != later.seeds[0, 0]
    assert (play.policy(play.x0).normalizer is None) == (init is None)


def test_an_episode_that_meets_a_nan_has_no_observations():
    with esgrad.Rollouts(pendulum, hidden=[], max_episode_steps=5, workers=1) as play:
        got = play([np.zeros(4), np.full(4, np.nan)])
    for field in (got.returns, got.final_observations, got.mean_observations):
        assert np.isfinite(field[0]).all() and np.isnan(field[1]).all()


def test_bad_input_is_named():
    with pytest.raises(esgrad.InputError, match="popsize"):
        esgrad.Rollouts("CartPole", popsize=8)
    play = esgrad.Rollouts("CartPole", hidden=[], workers=1)
    for wrong in (np.zeros(10), np.zeros((3, 9)), np.zeros((0, 10)), esgrad.ES(np.zeros(9))):
        with pytest.raises(esgrad.InputError, match=r"shape \(n, 10\)"):
            play(wrong)
    with pytest.raises(esgrad.InputError, match="10 numbers, got 9"):
        play.policy(np.zeros(9))


SCRIPT = """
import hashlib, sys
import numpy as np
import esgrad

digest = hashlib.sha256()
for engine in ("compiled", "gymnasium"):
    keys = dict(hidden=[4], episodes=3, max_episode_steps=15, normalize_obs=True)
    with esgrad.Rollouts("CartPole", engine=engine, workers=int(sys.argv[1]), **keys) as play:
        es = esgrad.ES(play.x0, sigma=0.5, popsize=40)
        for given in (es, es, np.eye(play.size), np.ones((1, play.size))):
            got = play(given)
            if given is es:
                es.tell(got.returns.mean(axis=1))
            digest.update(b"".join(array.tobytes() for array in vars(got).values()))
sys.stdout.write(digest.hexdigest() + "\\n")
"""


def test_workers_and_ranks_change_nothing():
    Path("script.py").write_text(MANY_CORES + SCRIPT)
    alone = python("script.py", 1).stdout
    assert len(alone) == 65
    assert python("script.py", 2).stdout == alone
    assert python("script.py", 1, ranks=3).stdout == 3 * alone
