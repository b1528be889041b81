"""A run's bits depend on its config, and not on who does the work."""

import pytest
from commands import params, python, rows
from layouts import APART, DISPATCHED, MANY_CORES

# Several runs to a launch, since starting 32 interpreters is what takes the time.
RUNS = {
    # Large enough that the gradient too is summed by the workers.
    "es-compiled": "env=BipedalWalker estimator=trrg popsize=140 max_episode_steps=40",
    "es-sigma": "env=CartPoleSwingUp estimator=fd lr_sigma=0.1 popsize=50 episodes=3",
    "reinforce-compiled": "env=CartPoleSwingUp algo=reinforce estimator=trrg popsize=70",
    "reinforce-mirrored": "env=CartPole algo=reinforce estimator=fd popsize=100 baseline=optimal",
    "cma-compiled": "env=CartPoleSwingUp algo=cma popsize=24 episodes=3",
    "snes-compiled": "env=CartPoleSwingUp algo=snes popsize=24 episodes=3",
    "es-gymnasium": "env=BipedalWalker engine=gymnasium popsize=10 max_episode_steps=30",
    "reinforce-gymnasium": "env=CartPole algo=reinforce engine=gymnasium baseline=value",
    "cma-gymnasium": "env=CartPole algo=cma engine=gymnasium popsize=8",
}
COMMON = """generations=3 target=null seed=7 normalize_obs=true eval_every=2 eval_episodes=3
    final_episodes=0"""
SCRIPT = """
import sys, esgrad
for line in sys.argv[1:]:
    assert esgrad.run(**dict(word.split("=") for word in line.split())).generations == 3
"""


def results(out, names, ranks=None, workers=1, prelude=""):
    lines = [f"{RUNS[name]} {COMMON} name={name} out=. workers={workers}" for name in names]
    python("-c", prelude + SCRIPT, *lines, ranks=ranks, cwd=out)
    return {name: (params(out / name).tobytes(), rows(out / name)) for name in names}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return results(tmp_path_factory.mktemp("alone"), RUNS)


@pytest.mark.parametrize(
    ("ranks", "workers", "prelude"),
    [(None, 2, ""), (1, 1, ""), (5, 1, MANY_CORES + APART), (3, 1, APART + DISPATCHED)],
    ids=["workers=2", "n=1", "n=5 on three hosts", "n=3, dispatched"],
)
def test_same_bits(alone, tmp_path, ranks, workers, prelude):
    assert results(tmp_path, RUNS, ranks, workers, prelude) == alone
    assert all(any(bits) for bits, _ in alone.values())


def test_same_bits_on_32_ranks(alone, tmp_path):
    # Each Gymnasium run would start 32 more processes.
    names = [name for name in RUNS if "gymnasium" not in name]
    assert results(tmp_path, names, ranks=32) == {name: alone[name] for name in names}
