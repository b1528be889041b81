"""Files of format version 1 must open for ever. Other CPUs differ in the last bits."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import params, rows

import esgrad
from esgrad import evaluate, train

FILES = Path(__file__).parent / "v1"
EXPECTED = json.loads((FILES / "expected.json").read_text())
RUNS = ["es", "reinforce", "cma", "cma_full"]


def close_to(expected):
    return pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("line", [*RUNS, "gru.npz", "dict.npz env=toy_envs:Switches"])
def test_a_policy_scores_as_it_did(line, capsys):
    name, *words = line.split()
    expected = EXPECTED[name.removesuffix(".npz")]
    words += [f"episodes={expected['episodes']}", "json=true", "workers=1"]
    assert evaluate.main([str(FILES / name), *words]) == 0
    assert json.loads(capsys.readouterr().out)["mean"] == close_to(expected["mean"])


@pytest.mark.parametrize("name", RUNS)
def test_a_run_resumes(name, capsys):
    shutil.copytree(FILES / name, "run")
    assert train.main(["resume=run", "generations=4"]) == 0
    assert not capsys.readouterr().err
    assert [row["generation"] for row in rows("run")] == ["1", "2", "3", "4"]
    assert [row["return_mean"] for row in rows("run")[:2]] == [
        row["return_mean"] for row in rows(FILES / name)
    ]
    assert params("run") != close_to(params(FILES / name))
    if name != "cma_full":  # Its points follow eigenvectors, whose signs are LAPACK's to choose.
        assert params("run") == close_to(EXPECTED[name]["params_after_4"])


@pytest.mark.parametrize("name", ["es", "reinforce", "cma"])
def test_a_config_repeats_its_run(name):
    result = esgrad.run(FILES / name / "config.yaml", out="run")
    assert result.policy.params == close_to(params(FILES / name))


def test_a_saved_es_carries_on():
    es = esgrad.ES.load(FILES / "ask_tell.npz")
    while es.generation < 4:
        es.tell(-np.square(es.ask()).sum(axis=1))
    assert es.mean == close_to(EXPECTED["ask_tell"]["mean_after_4"])


def test_a_newer_checkpoint_is_refused_by_name_and_left_alone(capsys):
    path = shutil.copytree(FILES / "es", Path("run")) / "checkpoint.npz"
    shutil.copy(path, "run/checkpoint.previous.npz")
    with np.load(path) as file:
        members = dict(file)
    np.savez(path, **members | {"format_version": 99})
    newer = path.read_bytes()
    assert train.main(["resume=run"]) == 2
    assert "format_version 99" in capsys.readouterr().err
    assert path.read_bytes() == newer


def test_the_files_hold_no_path_of_the_machine_that_wrote_them():
    texts = [path.read_text() for path in FILES.rglob("*.yaml")]
    for path in FILES.rglob("*.npz"):
        with np.load(path) as file:
            texts.append(str(file["meta"]))
    assert len(texts) > 10
    assert not [text for text in texts if '"/' in text or " /" in text]
