"""A command that is refused, or fails at once, leaves every folder as it was, byte for byte."""

import resource
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from commands import TOYS, command
from folders import KEYS, QUICK, contents, edit

import esgrad
from esgrad import evaluate, plot, storage, sweep, train
from esgrad.records.folder import LockedFolder

RUN = "s/lr-0.1/seed-0"


def write(path, text="mine\n"):
    return lambda: Path(path).write_text(text)


def change(*arguments):
    return lambda: edit(*arguments)


def remove(*paths):
    return lambda: [Path(path).unlink() for path in paths]


def newer(path):
    return lambda: np.savez(path, format_version=storage.FORMAT_VERSION + 1)


def both(*steps):
    return lambda: [step() for step in steps]


TRAIN = [
    ("out=r", "already holds a run", None),
    ("out=s", "already holds files", None),
    ("out=mine", "already holds files", None),
    ("out=. name=mine", "already holds files", None),
    ("out=mine/notes.txt", "cannot create", None),
    ("out=mine/notes.txt/deeper", "cannot create", None),
    ("out=empty popsize=3", "popsize", None),
    ("out=empty lr=fast", "lr", None),
    ("out=empty/a/b nonsense=1", "unknown key", None),
    ("out=empty env=Nowhere", "unknown environment", None),
    ("out=empty env_kwargs.wings=2", "wings", None),
    ("out=empty wrappers=Nothing", "unknown wrapper", None),
    ("out=empty hidden=[1000000,1000000]", "memory", None),
    ("out=empty init=r hidden=[3]", "hidden", None),
    ("out=empty init=mine", "policy", None),
    ("out=empty target=1 eval_every=0", "needs evaluations", None),
    ("r", "is a folder", None),
]
RESUME = [
    ("resume=mine", "not a run folder", None),
    ("resume=mine/config.yaml", "not a run folder", None),
    ("resume=mine", "not a run folder", lambda: shutil.copy("r/config.yaml", "mine")),
    ("resume=mine popsize=8", "not a run folder", None),
    ("resume=empty", "not a run folder", None),
    ("resume=s", "not a run folder", None),
    ("resume=r lr=0.5", "cannot change", None),
    ("resume=r out=empty", "cannot be set", None),
    ("resume=r target=1 eval_every=0", "needs evaluations", None),
    ("resume=r", "cannot change", change("r/config.yaml", "popsize: 4", "popsize: 6")),
    ("resume=r", "config.yaml", change("r/config.yaml", "popsize: 4", "pop: 4")),
    ("resume=r", "no checkpoint", remove("r/checkpoint.npz", "r/checkpoint.previous.npz")),
    ("resume=r", "damaged", both(write("r/checkpoint.npz"), write("r/checkpoint.previous.npz"))),
    ("resume=r", "Upgrade", newer("r/checkpoint.npz")),
    ("resume=r", "best.npz is not as", lambda: np.savez("r/best.npz", mine=[1])),
    ("resume=r", "summary.json is not as", write("r/summary.json", '{"mine": 1}')),
    ("resume=r", "no header", write("r/metrics.csv", "day,price\n1,2\n")),
    ("resume=r", "line 3", change("r/metrics.csv", "\n2,", "\n2,many")),
    (
        "resume=r",
        "line 3",
        both(write("r/checkpoint.npz"), change("r/metrics.csv", "\n2,", "\n1,")),
    ),
]
SWEEP = [
    ("out=mine", "no sweep's", None),
    ("mine/sweep.yaml out=mine", "no sweep's", None),
    ("out=mine", "no sweep's", lambda: shutil.copy("s/sweep.yaml", "mine")),
    ("out=r", "no sweep's", None),
    ("out=mine/notes.txt", "cannot create", None),
    ("out=s popsize=6", "never overwritten", None),
    ("out=s popsize=6 tune=lr", "never overwritten", None),
    ("out=s tune=sigma", "needs a list", None),
    ("out=s seeds=2 metric=entropy", "would be empty", None),
    ("out=empty/new metric=entropy", "would be empty", None),
    ("out=s seeds=2 metric=info_cost", "would be empty", None),
    ("out=empty metric=eval_return eval_every=0", "would be empty", None),
    ("out=s seeds=2 metric=return_max against=s", "are of eval_return", None),
    ("out=empty against=s", "are of c", change("s/scores.json", '"eval_return"', '"c"')),
    ("out=empty against=s popsize=6", "cannot be compared", None),
    ("out=s against=mine", "scores.json", None),
    ("out=s scales.Reach=3", "[LOW,HIGH]", None),
    ("out=s seeds=100000", "the limit is", None),
    ("out=s popsize=4,5", "popsize", None),
    ("out=s resume=r", "no resume", None),
    ("out=s seeds=2", "line 3", change(f"{RUN}/metrics.csv", "\n2,", "\n2,many")),
    ("out=s seeds=2", "summary.json", write(f"{RUN}/summary.json")),
    ("out=s seeds=2", "not a run", lambda: shutil.copytree("mine", "s/lr-0.3/seed-1")),
]
EVALUATE = [
    ("mine", "policy", None),
    ("r s", "give one", None),
    ("r episodes=0", "episodes", None),
    ("r env=CartPole video=mine/film.gif", "observations", None),
    ("r video=mine/film.gif", "cannot be drawn", None),
    ("r video=empty/a/film.gif", "cannot be drawn", None),
    ("r video=r/metrics.csv", ".gif or .mp4", None),
    ("r engine=compiled", "compiled", None),
    ("r", "damaged", write("r/policy.npz")),
    ("r", "Upgrade", newer("r/policy.npz")),
]
PLOT = [
    ("", "at least one", None),
    ("mine", "not a run folder", None),
    ("r empty", "not a run folder", None),
    ("s metric=entropy", "is empty", None),
    ("s metric=wings out=empty/a/b.png", "metric", None),
    ("s x=entropy", "entropy", None),
    ("s scales.Reach=[1,0]", "scales.Reach", None),
    ("s against=s metric=return_max", "are of eval_return", None),
    ("r out=r/metrics.png", "metrics.csv", None),
    ("r out=mine/notes.txt", "must be a folder or end in", None),
    ("r out=mine/notes.txt/a.png", "cannot create", None),
    ("r out=mine/photo.png", "never overwritten", None),
    ("r out=s/results.png", "that sweep's own", None),
    ("s", "line 3", change(f"{RUN}/metrics.csv", "\n2,", "\n2,many")),
    ("s", "config.yaml", change(f"{RUN}/config.yaml", "popsize: 4", "pop: 4")),
]
CASES = [
    pytest.param(program, [*lead, *words.split()], said, spoil, id=f"{name} {words}: {said}")
    for name, program, lead, cases in [
        ("train", train, KEYS, TRAIN),
        ("train", train, ["generations=5"], RESUME),
        ("sweep", sweep, [*KEYS, "lr=0.1,0.3"], SWEEP),
        ("evaluate", evaluate, ["workers=1"], EVALUATE),
        ("plot", plot, [], PLOT),
    ]
    for words, said, spoil in cases
]


@pytest.fixture(autouse=True)
def _folders(run, swept):
    Path("empty").mkdir()
    Path("mine").mkdir()
    for name in (
        "notes.txt",
        "metrics.csv",
        "results.csv",
        "failures.txt",
        "photo.png",
        "film.gif",
    ):
        Path("mine", name).write_text("mine\n")
    for name in ("config.yaml", "sweep.yaml"):
        Path("mine", name).write_text(f"# By hand.\nenv: {TOYS}:Reach\n")


@pytest.mark.parametrize(("program", "words", "said", "spoil"), CASES)
def test_a_refusal_changes_nothing(program, words, said, spoil, refused):
    if spoil:
        spoil()
    assert said in refused(program, *words)


def test_a_folder_in_use_is_left_alone(refused):
    with closing(LockedFolder(Path("r"))), closing(LockedFolder(Path("s"))):
        assert "in use" in refused(train, "resume=r", "generations=5")
        assert "in use" in refused(sweep, *KEYS, "lr=0.1,0.3", "seeds=2", "out=s")


def test_a_resume_whose_first_generation_fails_changes_nothing(refused):
    faulty = [f"env_kwargs={{fault: raise, one_in: 1, trigger: {Path('armed').absolute()}}}"]
    assert train.main([*KEYS, *faulty, "out=faulty"]) == 0
    Path("armed").touch()
    assert "the toy broke" in refused(train, "resume=faulty", "generations=5", status=1)


@pytest.mark.parametrize("room", [0, 1000, 3000])
def test_a_resume_with_no_room_changes_nothing(room):
    before = contents()
    said = command(
        *("train", "resume=r", "generations=5"),
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        env={"PYTHONDONTWRITEBYTECODE": "1"},
    ).stderr
    assert "could not write" in said and "Nothing in r has changed" in said
    assert contents() == before


@pytest.mark.parametrize("has_policy", [True, False])
def test_a_resume_on_another_observation_size_changes_nothing(has_policy):
    from gymnasium.spaces import Box
    from gymnasium.wrappers import TransformObservation
    from toy_envs import Reach

    def make():
        return TransformObservation(Reach(), lambda x: np.resize(x, size), Box(-99, 99, (size,)))

    size = 2
    esgrad.run(env=make, out="sized", **dict(word.split("=") for word in QUICK.split()))
    if not has_policy:
        Path("sized/policy.npz").unlink()
    size, before = 3, contents()
    with pytest.raises(esgrad.InputError, match=r"observations|shape|parameters"):
        esgrad.run(env=make, resume="sized", generations=5)
    assert contents() == before
