import sys

import pytest
from written_envs import WRITTEN

import esgrad


@pytest.fixture(params=[1, 2], ids=["1 worker", "2 workers"])
def workers(request):
    return request.param


@pytest.fixture
def run(monkeypatch):
    """A short run, on a name in written_envs.py unless `env` is given."""
    monkeypatch.setattr(sys, "path", sys.path[:])
    small = {"popsize": 8, "generations": 3, "final_episodes": 10, "hidden": [], "workers": 1}

    def train(name=None, arguments=None, /, **keys):
        task = {"env": f"{WRITTEN}:{name}", "env_kwargs": arguments or {}}
        return esgrad.run(**task | small | {"tensorboard": False} | keys)

    return train
