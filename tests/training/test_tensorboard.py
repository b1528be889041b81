"""What TensorBoard itself shows of a run."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from commands import rows, wait_until
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.data import server_ingester

import esgrad

KEYS = {"env": "Pendulum", "popsize": 4, "max_episode_steps": 5, "final_episodes": 1}
KEYS |= {"workers": 1, "quiet": True, "out": "logs/run"}


@contextmanager
def tensorboard(fast):
    """A running server, as a function from a tag to its (step, value) points."""
    options = ["--logdir=logs", "--port=0", "--host=127.0.0.1", "--reload_interval=1"]
    command = [sys.executable, "-m", "tensorboard.main", *options, f"--load_fast={fast}"]
    log = Path("log.txt")
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as server:
        try:
            wait_until(lambda: "CTRL+C" in log.read_text(), server)
            address = re.search(r"http://127.0.0.1:\d+", log.read_text())[0]

            def points(tag):
                url = f"{address}/data/plugin/scalars/scalars?run=run&tag=episodes/{tag}"
                try:
                    with build_opener(ProxyHandler({})).open(url) as reply:
                        return [(step, value) for _, step, value in json.load(reply)]
                except HTTPError as error:
                    assert error.code == 404
                    return []

            yield points
        finally:
            server.terminate()


@pytest.mark.parametrize("fast", ["true", "false"])
def test_a_running_tensorboard_follows_a_resume(fast):
    if fast == "true":
        try:
            server_ingester.get_server_binary()
        except server_ingester.NoDataServerError:
            pytest.skip("this platform has no fast loader")
    esgrad.run(**KEYS, generations=2)
    with tensorboard(fast) as points:
        wait_until(lambda: points("final_return"))
        for last in (4, 5):
            final = esgrad.run(resume="logs/run", generations=last).final_return
            wait_until(lambda: last in dict(points("final_return")))  # noqa: B023
            assert points("final_return") == [(last, pytest.approx(final))]
            logged = [pytest.approx(float(row["return_mean"])) for row in rows("logs/run")]
            wait_until(lambda: len(points("return_mean")) >= last)  # noqa: B023
            assert points("return_mean") == list(enumerate(logged, 1))
    afterwards = EventAccumulator("logs/run").Reload().Scalars("episodes/final_return")
    assert [event.step for event in afterwards] == [5]


def test_the_x_axis_can_be_environment_steps():
    esgrad.run(**KEYS, generations=3, tensorboard_x="env_steps")
    events = EventAccumulator("logs/run").Reload()
    assert [(e.step, e.value) for e in events.Scalars("work/generation")] == [
        (20, 1),
        (40, 2),
        (60, 3),
    ]
    assert [e.step for e in events.Scalars("episodes/final_return")] == [60]
