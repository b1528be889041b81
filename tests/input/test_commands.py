"""The help and the console script."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from commands import TOYS

import esgrad
from esgrad import __main__ as script
from esgrad.config.keys import Config
from esgrad.config.schema import parse_keys
from esgrad.config.text import Bare
from esgrad.evaluation.scoring import EvaluateConfig

SCHEMAS = {"train": Config, "evaluate": EvaluateConfig}


@pytest.mark.parametrize("name", SCHEMAS)
def test_help_lists_every_key_with_a_default_that_can_be_typed(name, capsys):
    assert script.main([name, "--help", "all"]) == 0
    listed = re.findall(r"(?m)^  (\w+)=(\S+)", capsys.readouterr().out)
    typed = parse_keys(SCHEMAS[name], {key: Bare(value) for key, value in listed})
    assert typed == vars(SCHEMAS[name]())


def test_commands_by_name(capsys, refused):
    assert script.main([]) == 0
    assert "evaluate" in capsys.readouterr().out
    assert script.main(["--version"]) == 0
    assert capsys.readouterr().out == f"esgrad {esgrad.__version__}\n"
    assert "Did you mean 'train'?" in refused("trian", command=script)


def test_the_console_script_finds_a_module_here_and_survives_an_ascii_terminal():
    shutil.copy(TOYS, "mine.py")

    def run(line):
        env = os.environ | {"PYTHONIOENCODING": "ascii"}
        return subprocess.run(["esgrad", *line.split()], capture_output=True, text=True, env=env)

    done = run("train env=mine:Reach generations=1 popsize=2 final_episodes=1 workers=1 out=a")
    assert done.returncode == 0, done.stderr
    assert "Final return" in done.stdout and Path("a/summary.json").exists()
    done = run("evaluate missing")
    assert (done.returncode, done.stderr) == (2, "error: there is no policy file at missing\n")
