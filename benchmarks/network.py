"""The walker across two hosts over TCP, and a model of large jobs from what that measures.

    sudo .venv/bin/python -m benchmarks.network

The hosts are two network namespaces joined by a veth pair, made here and removed at the end. It
needs root, iproute2 and the MPICH wheel.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import esgrad
from benchmarks.report import machine, number, table
from esgrad.algorithms.searches.population import Noise
from esgrad.experiment.jobs import EpisodeJob
from esgrad.parallel.mpi import MpiPool

HOSTS = {f"esgrad-{os.getpid()}-{name}": f"10.213.0.{i}" for i, name in enumerate("ab", 1)}
LINK_BYTES_PER_SECOND = 1.25e9
KEYS = {"env": "BipedalWalker", "estimator": "trrg", "init": "walker", "target": None}
KEYS |= {"eval_every": 0, "final_episodes": 0, "quiet": True}

# MPICH would otherwise look for a shorter way between two namespaces of one machine.
_OVER_TCP = {"MPIR_CVAR_NOLOCAL": "1", "MPIR_CVAR_CH4_NETMOD": "ofi"}
_OVER_TCP |= {"FI_PROVIDER": "tcp", "FI_TCP_IFACE": "wire"}
# What Hydra calls in place of ssh: `hop [options] HOST COMMAND`.
_HOP = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done; shift
exec ip netns exec {host} unshare --uts sh -c "hostname {host}; $*"
"""


class Clock:
    """CPU seconds, and calls that returned something, of the methods that it wraps."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.calls: dict[str, int] = defaultdict(int)

    def wrap(self, owner: type, name: str, counts: Callable[..., bool]) -> None:
        method = getattr(owner, name)

        def timed(*arguments: Any) -> Any:
            start = time.thread_time()
            result = method(*arguments)
            if counts(result, *arguments):
                self.seconds[name] += time.thread_time() - start
                self.calls[name] += 1
            return result

        setattr(owner, name, timed)

    def each(self, name: str) -> float:
        return self.seconds[name] / self.calls[name]

    def reset(self, progress: esgrad.Progress) -> None:
        """As a callback, this leaves out start-up and the first generation."""
        if progress.generation == 1:
            self.seconds.clear()
            self.calls.clear()


def as_rank(out: str, keys: str) -> None:
    clock = Clock()
    clock.wrap(MpiPool, "_send", lambda result, pool, rank, message: rank != 0)
    clock.wrap(MpiPool, "_poll", lambda result, pool: bool(result and result[0]))
    esgrad.run(out=out, callbacks=clock.reset, **KEYS | json.loads(keys))
    if esgrad.is_root():
        print(json.dumps(clock.each("_send") + clock.each("_poll")))


@contextmanager
def two_hosts() -> Iterator[None]:
    first, second = HOSTS
    try:
        for host in HOSTS:
            _ip(f"netns add {host}")
        _ip(f"link add wire netns {first} type veth peer name wire netns {second}")
        for host, address in HOSTS.items():
            _ip(f"-n {host} addr add {address}/24 dev wire")
            _ip(f"-n {host} link set wire up")
            _ip(f"-n {host} link set lo up")
        time.sleep(2)  # MPI passes over an interface until the kernel has marked it as running.
        yield
    finally:
        for host in HOSTS:
            for pid in _ip(f"netns pids {host}").split():  # What a failed job has left.
                os.kill(int(pid), signal.SIGKILL)
            subprocess.run(["ip", "netns", "delete", host], check=False)


def across(scratch: Path, **keys: Any) -> tuple[int, float, np.ndarray]:
    """Bytes on the wire, rank 0's seconds for one message and its answer, and the parameters."""
    first, second = HOSTS
    hop, out = scratch / "hop", tempfile.mkdtemp(dir=scratch)
    hop.write_text(_HOP.format(host=second))
    hop.chmod(0o755)
    launch = (
        f"-launcher ssh -launcher-exec {hop} -hosts {','.join(HOSTS.values())} -iface wire -n 2"
    )
    mpirun = [str(Path(sys.executable).with_name("mpirun")), *launch.split()]
    program = [sys.executable, "-m", "benchmarks.network", out, json.dumps(keys)]
    before = _wire_bytes()
    done = subprocess.run(
        ["ip", "netns", "exec", first, *mpirun, *program],
        env=os.environ | _OVER_TCP,
        stdout=subprocess.PIPE,
        check=True,
        timeout=30,
    )
    return _wire_bytes() - before, json.loads(done.stdout), esgrad.load_policy(out).params


def one_core(scratch: Path, clock: Clock, popsize: int, **keys: Any) -> tuple[float, float]:
    """Seconds a generation: those of its episodes, and those that only rank 0 can do."""
    stamps: list[float] = []
    callbacks = [clock.reset, lambda _: stamps.append(time.thread_time())]
    out = tempfile.mkdtemp(dir=scratch)
    keys |= {"popsize": popsize, "episodes": 1, "checkpoint_seconds": None, "workers": 1}
    esgrad.run(out=out, callbacks=callbacks, **KEYS, **keys)
    shared, count = clock.seconds["run"] + clock.seconds["weigh"], len(stamps) - 1
    return clock.seconds["run"] / count, (stamps[-1] - stamps[0] - shared) / count


def main() -> None:
    print("# Across hosts", machine(), sep="\n\n", end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        alone = esgrad.run(out=scratch / "alone", generations=12, workers=1, **KEYS).policy
        with two_hosts():
            few = across(scratch, generations=2)[0]
            many, large, params = across(scratch, generations=12)
            # As in a large job: the mean goes out, a few returns come back, one after another.
            small = across(scratch, generations=500, popsize=32, max_episode_steps=1)[1]
        per_generation = (many - few) / 10
        same = "the same bits as" if (params == alone.params).all() else "**other bits than**"
        print(
            f"Two ranks over TCP gave {same} one worker. A generation moved "
            f"{number(per_generation / 1e3)} kB, headers included. An exchange cost rank 0 "
            f"{number(large * 1e6)} µs with sums in the answer, and {number(small * 1e6)} µs for a "
            "small chunk.\n"
        )
        print(model(scratch, alone, small, large))


def model(scratch: Path, policy: esgrad.Policy, small: float, large: float) -> str:
    """Rank 0's own work, its messages, the wire and one chunk, all added as if none overlapped."""
    clock, size = Clock(), policy.params.size
    clock.wrap(EpisodeJob, "run", lambda *_: True)
    clock.wrap(Noise, "sum_group", lambda *_: True)
    chunk = {n: one_core(scratch, clock, n, generations=9)[0] for n in (64, 256)}
    ideal = one_core(scratch, clock, 2048, generations=3)[0] / 2048
    rows = []
    for ranks in (32, 256, 1024):
        for each in (64, 256):
            workers = ranks if ranks <= 32 else ranks - 1
            popsize = each * workers
            _, serial = one_core(scratch, clock, popsize, generations=2, max_episode_steps=1)
            groups = clock.calls["weigh"]
            helpers = min(workers, groups)
            gradient = clock.seconds["weigh"] / helpers
            moved = workers * 4 * size + popsize * (33 + 8) + groups * 8 * size
            moved += 256 * 16 * policy.network.inputs
            talk = workers * small + helpers * large + moved / LINK_BYTES_PER_SECOND
            total = serial + talk + gradient + chunk[each]
            times = (number(t * 1e3) for t in (serial, talk, gradient, chunk[each]))
            efficiency = f"{popsize * ideal / (ranks * total):.0%}"
            rows.append([str(ranks), f"{popsize:,}", number(moved / 1e6), *times, efficiency])
    header = ["ranks", "popsize", "MB", "serial ms", "messages ms", "gradient ms", "episodes ms"]
    return "A model, not a measurement:\n\n" + table([*header, "efficiency"], rows)


def _ip(words: str) -> bytes:
    return subprocess.run(["ip", *words.split()], check=True, stdout=subprocess.PIPE).stdout


def _wire_bytes() -> int:
    counters = json.loads(_ip(f"-n {next(iter(HOSTS))} -s -j link show wire"))[0]["stats64"]
    return counters["rx"]["bytes"] + counters["tx"]["bytes"]


if __name__ == "__main__":
    if sys.argv[1:]:
        as_rank(*sys.argv[1:])
    else:
        main()
