"""Files of every format version must open for ever. Other CPUs differ in the last bits."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import params, rows

import esgrad
from esgrad import evaluate, train
from esgrad.storage import FORMAT_VERSION

HERE = Path(__file__).parent
RUNS = sorted(path.parent.relative_to(HERE) for path in HERE.glob("v?/*/checkpoint.npz"))
VERSIONS = [f"v{number}" for number in range(1, FORMAT_VERSION + 1)]
each_run = pytest.mark.parametrize("run", RUNS, ids=str)
each_version = pytest.mark.parametrize("version", VERSIONS)


def expected_of(path):
    path = HERE / path
    return json.loads((path.parent / "expected.json").read_text())[path.stem]


def close_to(expected):
    return pytest.approx(expected, rel=1e-3, abs=1e-4)


def scores_as_it_did(path, capsys, *words):
    expected = expected_of(path)
    words += f"episodes={expected['episodes']}", "json=true", "workers=1"
    assert evaluate.main([str(HERE / path), *words]) == 0
    return json.loads(capsys.readouterr().out)["mean"] == close_to(expected["mean"])


@each_run
def test_a_run_scores_as_it_did(run, capsys):
    assert scores_as_it_did(run, capsys)


@each_version
def test_a_policy_scores_as_it_did(version, capsys):
    assert scores_as_it_did(f"{version}/gru.npz", capsys)
    assert scores_as_it_did(f"{version}/dict.npz", capsys, "env=toy_envs:Switches")


def test_a_modules_policy_scores_as_it_did(capsys):
    pytest.importorskip("torch")
    assert scores_as_it_did("v3/module.npz", capsys, "network=own_networks:Partly")


@each_run
def test_a_run_resumes(run, capsys):
    shutil.copytree(HERE / run, "run")
    assert train.main(["resume=run", "generations=4"]) == 0
    assert not capsys.readouterr().err
    assert [row["generation"] for row in rows("run")] == ["1", "2", "3", "4"]
    assert [row["return_mean"] for row in rows("run")[:2]] == [
        row["return_mean"] for row in rows(HERE / run)
    ]
    assert params("run") != close_to(params(HERE / run))
    if run.name != "cma_full":  # Its points follow eigenvectors, whose signs LAPACK chooses.
        assert params("run") == close_to(expected_of(run)["params_after_4"])


@pytest.mark.parametrize("run", [run for run in RUNS if run.name != "cma_full"], ids=str)
def test_a_config_repeats_its_run(run):
    result = esgrad.run(HERE / run / "config.yaml", out="run")
    assert result.policy.params == close_to(params(HERE / run))


@each_version
def test_a_saved_es_carries_on(version):
    es = esgrad.ES.load(HERE / version / "ask_tell.npz")
    while es.generation < 4:
        es.tell(-np.square(es.ask()).sum(axis=1))
    assert es.mean == close_to(expected_of(f"{version}/ask_tell")["mean_after_4"])


@pytest.mark.parametrize("version", VERSIONS[2:])
def test_a_saved_search_carries_on(version):
    search = esgrad.load_search(HERE / version / "search.npz", "snes")
    while search.generation < 4:
        search.tell(-np.square(search.ask()).sum(axis=1))
    assert search.mean == close_to(expected_of(f"{version}/search")["mean_after_4"])


def test_a_newer_checkpoint_is_refused_by_name_and_left_alone(capsys):
    path = shutil.copytree(HERE / "v1/es", Path("run")) / "checkpoint.npz"
    shutil.copy(path, "run/checkpoint.previous.npz")
    with np.load(path) as file:
        members = dict(file)
    np.savez(path, **members | {"format_version": 99})
    newer = path.read_bytes()
    assert train.main(["resume=run"]) == 2
    assert "format_version 99" in capsys.readouterr().err
    assert path.read_bytes() == newer


@each_version
def test_the_files_hold_no_path_of_the_machine_that_wrote_them(version):
    texts = [path.read_text() for path in (HERE / version).rglob("*.yaml")]
    for path in (HERE / version).rglob("*.npz"):
        with np.load(path) as file:
            texts.append(str(file["meta"]))
    assert len(texts) > 10
    assert not [text for text in texts if '"/' in text or " /" in text]
