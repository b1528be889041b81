"""Write small files in the current format version, and what they must go on giving.

    python tests/formats/make_fixtures.py

Run it once for each new format version. The files of a released version are never written again:
they stand for the files that users have.
"""

import json
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import esgrad
from esgrad.storage import FORMAT_VERSION

HERE = Path(__file__).resolve().parent
SHARED = {
    "env": "Pendulum-v1",
    "env_kwargs": {"g": 5.0},
    "max_episode_steps": 10,
    "hidden": [2],
    "normalize_obs": True,
    "init_gain": 1.0,
    "popsize": 8,
    "generations": 2,
    "target": None,
    "eval_every": 2,
    "eval_episodes": 2,
    "final_episodes": 2,
    "workers": 1,
    "tensorboard": False,
    "quiet": True,
}
RUNS = {
    "es": {"estimator": "trrg", "optimizer": "adam", "episodes": 1, "lr_decay": 0.9},
    "reinforce": {"algo": "reinforce", "baseline": "value", "value_hidden": [2], "lr_sigma": 0.01},
    "cma": {"algo": "cma", "covariance": "diagonal", "episodes": 1},
    "cma_full": {"algo": "cma", "covariance": "full", "episodes": 1},
    "snes": {"algo": "snes", "squash": "clip", "wrappers": ["ClipAction"], "episodes": 1},
    "starts": {
        "algo_kwargs": {"dtype": "float32"},
        "episodes": 1,
        "starts": 3,
        "start_generations": 1,
        "average_over": 4,
        "popsize_growth": 1.5,
        "popsize_max": 16,
    },
}
STEPWISE = {"popsize": 64, "n_envs": 3, "n_steps": 7, "value_hidden": [2], "average_over": 1}
RUNS |= {
    "ppo": STEPWISE | {"algo": "ppo", "estimator": "trrg"},
    "qac": STEPWISE | {"algo": "qac", "estimator": "mvd", "engine": "gymnasium"},
}
POLICIES = {
    "gru": {"recurrent": True, "lr": 0.3},
    "module": {"network": "own_networks:Partly", "hidden": [32], "init_gain": 0.0},
    "dict": {
        "env": "toy_envs:Switches",
        "env_kwargs": {"actions": "multi_discrete"},
        "hidden": [],
        "sigma": 0.5,
        "lr": 0.3,
        "popsize": 64,
        "generations": 20,
        "final_episodes": 8,
    },
}


def write(target):
    expected = {}
    for name, keys in (RUNS | POLICIES).items():
        keys = SHARED | keys
        result = esgrad.run(out=name, **keys)
        expected[name] = {"episodes": keys["final_episodes"], "mean": result.final_return}
        if name in POLICIES:
            shutil.copy(result.folder / "policy.npz", target / f"{name}.npz")
            continue
        spare = shutil.ignore_patterns(".lock", "checkpoint.previous.npz")
        shutil.copytree(result.folder, target / name, ignore=spare)
        longer = esgrad.run(out=f"{name}-longer", **keys | {"generations": 4})
        expected[name]["params_after_4"] = longer.policy.params.tolist()

    es = esgrad.ES([3.0, -2.0, 1.0], 0.2, "trrg", popsize=8, lr=0.1, seed=5, c=0.7)
    for generation in range(4):
        if generation == 2:
            es.save(target / "ask_tell.npz")
        es.tell(-np.square(es.ask()).sum(axis=1))
    expected["ask_tell"] = {"mean_after_4": es.mean.tolist()}
    snes = esgrad.make_search("snes", [3.0, -2.0, 1.0], 0.2, seed=5, eta_mean=0.5)
    for generation in range(4):
        if generation == 2:
            snes.save(target / "search.npz")
        snes.tell(-np.square(snes.ask()).sum(axis=1))
    expected["search"] = {"mean_after_4": snes.mean.tolist()}
    (target / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    sys.path.append(str(HERE.parent))
    folder = HERE / f"v{FORMAT_VERSION}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write(folder)
