"""The searches and ES's kinds of noise, from `train` and `sweep`."""

from pathlib import Path

import numpy as np
from commands import command, params, python, rows
from layouts import MANY_CORES

WALKER = "env=BipedalWalker popsize=140 max_episode_steps=20"
SWINGUP = "env=CartPoleSwingUp popsize=70 episodes=1 max_episode_steps=50"
RUNS = {
    # On the walker the gradient too is summed by the workers.
    "float32": f"{WALKER} estimator=trrg algo_kwargs.dtype=float32",
    "orthogonal": f"{WALKER} algo_kwargs.noise=orthogonal",
    "guided": f"{WALKER} estimator=trrg algo_kwargs.guided=2",
    "orthogonal-linear": f"{SWINGUP} hidden=[] algo_kwargs.noise=orthogonal",
    "rademacher": f"{SWINGUP} algo_kwargs.noise=rademacher",
    "own-guide": f"{SWINGUP} algo_kwargs.guide=guide.py:hint algo_kwargs.guided=2",
    "bounded": f"{SWINGUP} algo_kwargs.bounds=[-0.01,0.02] eval_policy=draws",
    "plain": SWINGUP,
} | {name: f"{SWINGUP} algo={name}" for name in ("ars", "pgpe", "xnes", "crfmnes", "cem")}
COMMON = "target=null eval_every=2 eval_episodes=3 final_episodes=0 tensorboard=false"
SCRIPT = """
import sys, yaml, esgrad
for line in sys.argv[1:]:
    pairs = (word.split("=") for word in line.split())
    esgrad.run(**{key: yaml.safe_load(value) for key, value in pairs})
"""


def test_each_resumes_and_gives_the_same_bits_on_any_number_of_ranks():
    Path("guide.py").write_text("import numpy\ndef hint(mean): return numpy.cos(50 * mean)")

    def starts(out, generations):
        common = f"{COMMON} generations={generations} workers=1"
        return [f"{keys} {common} out={out}/{name}" for name, keys in RUNS.items()]

    def results(out):
        return {name: (params(Path(out, name)).tobytes(), rows(Path(out, name))) for name in RUNS}

    python("-c", SCRIPT, *starts("whole", 4), *starts("parts", 2))
    resumes = [f"resume=parts/{name} generations=4" for name in RUNS]
    python("-c", MANY_CORES + SCRIPT, *resumes, ranks=3)
    whole = results("whole")
    assert results("parts") == whole
    assert len({bits for bits, _ in whole.values()}) == len(RUNS)
    bounded = params(Path("whole/bounded"))
    assert np.float32(-0.01) <= bounded.min() < 0 < bounded.max() <= np.float32(0.02)


def test_a_sweep_compares_kinds_of_noise():
    noises = "algo_kwargs.noise=independent,orthogonal"
    keys = f"{SWINGUP} {COMMON} generations=2 workers=1 out=sweep {noises}"
    assert "orthogonal" in command("sweep", *keys.split()).stdout
    assert len({params(path.parent).tobytes() for path in Path("sweep").rglob("policy.npz")}) == 2
