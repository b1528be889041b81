"""Runs that go wrong: nothing is lost, nothing hangs, and the cause is named."""

import re
import resource
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from commands import TOYS, command, finish, params, python, rows, start, wait_until
from kills import CASES, kill_and_resume, outcome

import esgrad
from esgrad.records import folder as run_folder

REACH = [f"env={TOYS}:Reach", "popsize=16", "hidden=4", "final_episodes=0", "out=run"]
FOREVER = ["generations=null", "target=null"]


def run(**keys):
    return esgrad.run(**{"workers": 1, "quiet": True, "final_episodes": 0} | keys)


def reach(**keys):
    return run(**{"env": f"{TOYS}:Reach", "popsize": 16, "hidden": 4} | keys)


def under_way(process):
    log = Path("run/metrics.csv")
    wait_until(lambda: log.exists() and log.read_text().count("\n") > 2, process)
    return psutil.Process(process.pid).children(recursive=True)


def assert_gone(processes):
    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(gone, processes)), timeout=20)


def assert_resumes_to_the_same_bits():
    """Carry on the run in ./run a little, and compare it with one that never stopped."""
    generations = len(rows("run")) + 2
    run(resume="run", generations=generations, episode_timeout=None)
    reach(out="whole", generations=generations)
    assert outcome("run") == outcome("whole")


@pytest.mark.parametrize("case", CASES)
def test_kill_9_loses_nothing(case, tmp_path):
    broken, whole = kill_and_resume(case, kills=2, rng=np.random.default_rng(0), where=tmp_path)
    assert broken == whole


@pytest.mark.parametrize("replaces", range(1, 13))
def test_death_between_any_two_renames_loses_nothing(replaces, monkeypatch):
    """Files appear by rename, so the folder as it stands before each is what a kill can leave."""
    keys = {"generations": 3, "checkpoint_every": 1, "eval_every": 1, "eval_episodes": 2}
    rename, seen = Path.replace, []

    def copy_then_rename(path, target):
        seen.append(path)
        if len(seen) == replaces + 1:
            shutil.copytree("whole", "run")
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_then_rename)
        reach(out="whole", **keys)
    if Path("run/metrics.csv").exists():
        with Path("run/metrics.csv").open("a") as log:
            log.write("9,12")  # A row cut short.
    run(resume="run")
    assert outcome("run") == outcome("whole")


@pytest.mark.parametrize("algo", ["es", "reinforce", "cma"])
def test_a_finished_run_extends(algo):
    keys = {
        "env": "CartPoleSwingUp",
        "algo": algo,
        "popsize": 8,
        "normalize_obs": True,
        "eval_every": 3,
    }
    run(out="run", generations=4, **keys)
    assert run(resume="run", generations=9).generations == 9
    run(out="whole", generations=9, **keys)
    assert outcome("run") == outcome("whole")


@pytest.mark.parametrize(
    ("ranks", "number", "everyone"),
    [
        (None, signal.SIGINT, False),
        (None, signal.SIGTERM, True),
        (3, signal.SIGINT, False),
        (3, signal.SIGTERM, True),
    ],
)
def test_a_signal_saves_and_says_how_to_resume(ranks, number, everyone):
    """Ctrl-C reaches the launcher alone. Slurm signals every process."""
    process = start("-m", "esgrad.train", *REACH, *FOREVER, "workers=2", ranks=ranks)
    others = under_way(process)
    pythons = [other for other in others if "python" in other.name()]
    for target in ([] if everyone and ranks else [process]) + (pythons if everyone else []):
        with suppress(psutil.NoSuchProcess):  # The first signal may have ended it already.
            target.send_signal(number)
    done = finish(process, status=None if ranks else 128 + number)
    assert done.stderr.count("python -m esgrad.train resume=run") == 1
    saved = int(re.search(r"Generation (\d+) is saved", done.stderr)[1])
    # A signal during every tenth generation's evaluation leaves that row for the resume to write.
    assert len(rows("run")) in ((saved, saved - 1) if saved % 10 == 0 else (saved,))
    assert "Traceback" not in done.stderr
    assert_gone(others)
    assert_resumes_to_the_same_bits()


@pytest.mark.parametrize(
    ("ranks", "number"), [(None, signal.SIGTERM), (None, signal.SIGKILL), (2, signal.SIGTERM)]
)
def test_a_signal_also_ends_workers_that_are_stuck(ranks, number):
    process = start(
        "-m", "esgrad.train", *REACH, "env_kwargs.fault=block", "workers=2", ranks=ranks
    )
    wait_until(lambda: any(Path().glob("blocked.*")), process)
    others = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    finish(process, status=None, timeout=60)
    assert_gone(others)


RAISED = r".*episode \d+ \(seed \d+\) raised ZeroDivisionError: the toy broke"
DIED = r", episode.*died \(killed by SIGKILL\)"
STUCK = r", episode \d+: no result within episode_timeout=4"


@pytest.mark.parametrize(
    ("ranks", "keys", "rank", "cause"),
    [
        (None, "workers=1 fault=raise", "0", RAISED),
        (None, "workers=2 fault=raise", "[01]", RAISED),
        (3, "fault=raise_on_rank_2", "2", RAISED),
        (None, "workers=2 fault=die", "[01]", DIED),
        (3, "fault=die", "[012]", DIED),
        (None, "workers=1 fault=block episode_timeout=4", "0", STUCK),
        (3, "fault=block episode_timeout=4", "[012]", STUCK),
    ],
    ids=lambda value: "" if value in (RAISED, DIED, STUCK) else str(value),
)
def test_a_failing_episode_ends_the_job_and_is_named(ranks, keys, rank, cause):
    keys = keys.replace("fault=", "env_kwargs.fault=").split()
    keys += ["env_kwargs.trigger=broken", "eval_every=0", *FOREVER]
    process = start("-m", "esgrad.train", *REACH, *keys, ranks=ranks)
    others = under_way(process)
    Path("broken").touch()
    done = finish(process, status=1, timeout=60)
    assert len(re.findall(rf"rank {rank} failed in generation \d+{cause}", done.stderr)) == 1, (
        done.stderr
    )
    assert "resume=run" in done.stderr
    assert_gone(others)

    Path("broken").unlink()
    generations = len(rows("run")) + 2
    resumed = run(resume="run", generations=generations, episode_timeout=None)
    assert (resumed.policy.params == reach(generations=generations).policy.params).all()


@pytest.mark.parametrize("algo", ["es", "reinforce", "cma"])
@pytest.mark.parametrize("fault", ["nan_reward", "inf_reward", "inf_observation"])
def test_what_is_not_finite_never_reaches_the_parameters(algo, fault):
    keys = {"algo": algo, "normalize_obs": True, "generations": 12, "env_kwargs": {"fault": fault}}
    keys |= {"episodes": 1, "env": f"{TOYS}:{'Reach' if algo != 'cma' else 'Flaky'}"}
    with pytest.warns(RuntimeWarning, match="NaN or infinite"):
        result = reach(**keys)
    policy = result.policy
    assert policy.params.any()
    assert np.isfinite([*policy.params, *policy.normalizer.mean, *policy.normalizer.variance]).all()
    assert sum(int(row["dropped"]) for row in rows(result.folder)) > 0

    with pytest.raises(esgrad.RunError, match=r"episode \d+ met a NaN.*nonfinite=stop"):
        reach(**keys, nonfinite="stop")
    with pytest.raises(esgrad.RunError, match="generation 1 has nothing usable"):
        reach(**keys | {"env": f"{TOYS}:Reach", "env_kwargs": {"fault": fault, "one_in": 1}})


def test_a_full_disk_is_named_and_the_last_checkpoint_resumes():
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    keys = [*REACH, *FOREVER, "workers=1", "checkpoint_every=5"]
    # Under the limit, Python would leave truncated .pyc files for other tests to meet.
    no_bytecode = {"PYTHONDONTWRITEBYTECODE": "1"}
    done = command("train", *keys, env=no_bytecode, preexec_fn=limit_file_size, status=1)
    assert re.search(r"could not write run/\S+: File too large", done.stderr)
    assert "The last checkpoint is intact" in done.stderr
    assert "Traceback" not in done.stderr
    assert_resumes_to_the_same_bits()


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:2000] + bytes(8) + b[2008:]]
)
def test_a_damaged_checkpoint_falls_back_on_the_one_before(damage):
    reach(out="run", generations=7, checkpoint_every=3)
    newest = Path("run/checkpoint.npz")
    newest.write_bytes(damage(newest.read_bytes()))
    with pytest.warns(UserWarning, match=r"checkpoint.npz is damaged.*Resuming from"):
        assert_resumes_to_the_same_bits()


def test_with_no_good_checkpoint_nothing_is_touched():
    reach(out="run", generations=2)
    for path in Path("run").glob("checkpoint*"):
        path.write_bytes(b"junk")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    with pytest.raises(esgrad.InputError, match=r"damaged.*no good checkpoint"):
        run(resume="run", generations=5)
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before


def test_an_edited_config_is_refused_by_name():
    reach(out="run", generations=2)
    config = Path("run/config.yaml")
    config.write_text(config.read_text().replace("popsize: 16", "popsize: 18"))
    with pytest.raises(esgrad.InputError, match="popsize cannot change on resume"):
        run(resume="run", generations=5)


def test_a_run_is_never_overwritten():
    before = params(reach(out="run", generations=2).folder)
    with pytest.raises(esgrad.InputError, match=r"already holds a run.*resume=run"):
        reach(out="run", generations=1)
    assert (params("run") == before).all()


def test_runs_started_in_the_same_second_get_a_folder_each(monkeypatch):
    class Stopped(run_folder.datetime):
        @classmethod
        def now(cls):
            return cls(2000, 1, 1)

    monkeypatch.setattr(run_folder, "datetime", Stopped)
    names = [reach(generations=1).folder.name for _ in range(2)]
    assert names == ["Reach-es-glr-20000101-000000", "Reach-es-glr-20000101-000000-2"]


def test_a_second_writer_is_refused():
    def intrude(progress):
        assert "in use" in python("-m", "esgrad.train", "resume=run", status=2).stderr
        return True

    assert reach(out="run", callbacks=intrude).stop_reason == "callback"


def test_an_error_in_a_callback_saves_first():
    with pytest.raises(ZeroDivisionError):
        reach(out="run", callbacks=lambda progress: 0 / (progress.generation - 3))
    assert run(resume="run", generations=0).generations == 3


TWO_SIGNALS = """
import signal
from esgrad.terminal.command import run_command
from esgrad.parallel.signals import deferred, interruptible

def program(*_):
    try:
        with deferred(), interruptible():
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.raise_signal(signal.SIGTERM)

print(run_command(program, "", [], []), signal.getsignal(signal.SIGTERM).name)
"""


def test_a_second_sigterm_does_not_cut_a_commands_last_words_short():
    done = python("-c", TWO_SIGNALS)
    assert (done.stdout, done.stderr) == ("143 SIG_DFL\n", "stopped by SIGTERM\n")
