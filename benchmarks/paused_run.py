"""A training run that plays a few generations when told to, and is frozen in between.

Runs can then take turns of a second or so, within which the machine's speed hardly drifts.
"""

import json
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from subprocess import PIPE
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import psutil

import esgrad
from benchmarks.probe import start

_ENDLESS = {"generations": 10**6, "target": None, "final_episodes": 0, "quiet": True}


class Turn(NamedTuple):
    steps: int
    seconds: float
    busy: float
    """The share of the workers' time that went into work."""


class PausedRun:
    """Its first generation, which holds the lazy imports, is played at once and is in no turn."""

    def __init__(self, keys: Mapping[str, Any], generations: int, ranks: int | None = None) -> None:
        self._folder = TemporaryDirectory()
        keys = {**keys, **_ENDLESS, "out": f"{self._folder.name}/run"}
        words = ["-m", __name__, json.dumps(keys), generations]
        self._process = start(words, ranks, stdin=PIPE, stdout=PIPE)
        self._frozen: list[psutil.Process] = []
        self.pause()

    def play(self) -> Turn:
        self.resume()
        return self.pause()

    def resume(self, cue: str = "play") -> None:
        while self._frozen:
            self._frozen.pop().resume()
        print(cue, file=self._process.stdin, flush=True)

    def pause(self) -> Turn:
        """Wait for the end of the turn. An idle rank polls, so all processes are then frozen."""
        if not (line := self._process.stdout.readline()):
            raise RuntimeError(f"{self._process.args} ended with status {self._process.wait()}")
        self._frozen = [self._process, *self._process.children(recursive=True)]
        for process in self._frozen:
            process.suspend()
        return Turn(*json.loads(line))

    def close(self) -> None:
        with suppress(BrokenPipeError), self._process:
            self.resume("stop")
        self._folder.cleanup()


class _GiveWay:
    """The run's callback, which reports each turn and waits for its next cue."""

    def __init__(self, generations: int) -> None:
        self._generations, self._steps, self._busy_seconds = generations, 0, 0.0
        self._began = self._called = time.perf_counter()

    def __call__(self, progress: esgrad.Progress) -> bool:
        now, steps = time.perf_counter(), progress.metrics["env_steps"]
        # The log's share is of all the time since the last generation, which may hold a pause.
        self._busy_seconds += progress.metrics["busy"] * (now - self._called)
        self._called = now
        if (progress.generation - 1) % self._generations:
            return False
        seconds = now - self._began
        turn = Turn(int(steps - self._steps), seconds, self._busy_seconds / seconds)
        print(json.dumps(turn), flush=True)
        cue = sys.stdin.readline()
        self._began, self._steps, self._busy_seconds = time.perf_counter(), int(steps), 0.0
        return cue.strip() != "play"


if __name__ == "__main__":
    esgrad.run(**json.loads(sys.argv[1]), callbacks=_GiveWay(int(sys.argv[2])))
