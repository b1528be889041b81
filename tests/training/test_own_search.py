"""A user's own search, from the command line and as an object."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, TOYS, command, params, rows

import esgrad

FILE = ROOT / "agents/own_search.py"
Truncation = runpy.run_path(str(FILE))["Truncation"]
LINE = ["env=CartPole", f"algo={FILE}:Truncation", "algo_kwargs.elite=0.2", "final_episodes=5"]
TOY = {"env": f"{TOYS}:Reach", "popsize": 8, "hidden": [], "generations": 4, "workers": 1}
TOY |= {"final_episodes": 0, "quiet": True}


def test_it_trains_resumes_and_gives_the_same_bits_under_mpirun():
    assert "Final return: 500.0" in command("train", *LINE, "workers=1", "out=whole").stdout
    command("train", *LINE, "generations=2", "out=parts", ranks=3)
    command("train", "resume=parts", "generations=300", "workers=2")
    assert len(rows("whole")) > 2
    assert (params("parts").tobytes(), rows("parts")) == (params("whole").tobytes(), rows("whole"))


def test_a_stop_between_ask_and_tell_costs_no_bit():
    """Its generator has moved on by then, and the checkpoint must not hold that."""
    keys = TOY | {"algo": Truncation}
    keys["env_kwargs"] = {"fault": "raise", "trigger": "armed", "one_in": 1}
    whole = esgrad.run(**keys)
    with pytest.raises(esgrad.RunError, match="Generation 1 is saved"):
        esgrad.run(**keys, out="run", callbacks=lambda _: Path("armed").touch())
    Path("armed").unlink()
    with pytest.raises(esgrad.InputError, match="Give algo= again"):
        esgrad.run(resume="run")
    assert (esgrad.run(resume="run", algo=Truncation).policy.params == whole.policy.params).all()


def test_it_is_never_told_nan():
    search = esgrad.make_search(Truncation, np.zeros(2), popsize=4)
    points = search.ask()
    with pytest.warns(RuntimeWarning, match="ranked last"):
        search.tell([np.nan, -5.0, np.inf, -7.0])
    assert (search.mean == points[1]).all()


def test_options_come_from_algo_kwargs_alone():
    plain = esgrad.run(**TOY, algo=Truncation).policy.params
    assert (
        esgrad.run(**TOY, algo=Truncation, algo_kwargs={"elite": 1}).policy.params != plain
    ).any()
    with pytest.warns(UserWarning, match=r"lr has no effect.*algo_kwargs\.lr="):
        esgrad.run(**TOY, algo=Truncation, lr=0.5)


def test_a_subclass_that_replaces_ask_is_asked():
    class Frozen(esgrad.ES):
        def ask(self):
            return np.zeros_like(super().ask())

    assert esgrad.run(**TOY).policy.params.any()
    assert not esgrad.run(**TOY, algo=Frozen).policy.params.any()


def changed(**members):
    return type("Mine", (Truncation,), members)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"algo": "snse"}, "Did you mean 'snes'"),
        ({"algo": type("Mine", (esgrad.Search,), {"ask": min})}, "has no tell, state, restore"),
        ({"algo": esgrad.ES([0.0])}, "must be a name or a class"),
        ({"algo": Truncation, "algo_kwargs": {"elit": 1}}, "Did you mean 'elite'"),
        ({"algo": "snes", "algo_kwargs": {"popsize": 2}}, "has its own key: popsize="),
        ({"algo": changed(__init__=lambda self, x0: None)}, r"called as Mine\(x0, sigma"),
        ({"algo": changed(state=lambda self: {"rng": self.rng})}, r"Mine.state\(\) holds only"),
        ({"algo": changed(state=lambda self: {1: 2})}, "must be strings, got 1"),
        ({"algo": changed(state=lambda self: None)}, "must be a dict"),
    ],
)
def test_a_bad_search_is_refused_before_a_folder_is_made(keys, message):
    with pytest.raises(esgrad.InputError, match=message):
        esgrad.run(**TOY | keys)
    assert not Path("runs").exists()


def test_points_of_the_wrong_shape_are_named():
    with pytest.raises(esgrad.InputError, match=r"Mine.ask\(\) .* \(8, 6\), got \(6,\)"):
        esgrad.run(**TOY, algo=changed(ask=lambda self: self.mean))
