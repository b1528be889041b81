"""The walker across four hosts over TCP, and a model of large jobs from what that measures.

    sudo .venv/bin/python -m benchmarks.network

The hosts are network namespaces on one bridge, made here and removed at the end. It needs root,
iproute2 and the MPICH wheel.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import esgrad
from benchmarks import cluster_model as model
from benchmarks.report import machine, number, table
from esgrad.config.resolve import resolve
from esgrad.experiment.training import train
from esgrad.parallel.world import World
from esgrad.sims import walker

_PREFIX = f"esgrad-{os.getpid()}-"
ADDRESSES = [f"10.213.0.{i}" for i in range(1, 5)]
EPISODES_A_RANK, RANKS_A_HOST = 256, 32
LINK_BYTES_PER_SECOND = 1.25e9
KEYS = {"env": "BipedalWalker", "estimator": "trrg", "init": "walker", "target": None}
KEYS |= {"eval_every": 0, "final_episodes": 0, "quiet": True}
RUNS = {
    "es": KEYS | {"generations": 4},
    "reinforce": KEYS | {"algo": "reinforce", "popsize": 128, "generations": 2},
    "cma": KEYS | {"algo": "cma", "generations": 2},
}
del RUNS["cma"]["estimator"]

# MPICH would otherwise look for a shorter way between two namespaces of one machine.
_OVER_TCP = {"MPIR_CVAR_NOLOCAL": "1", "MPIR_CVAR_CH4_NETMOD": "ofi"}
_OVER_TCP |= {"FI_PROVIDER": "tcp", "FI_TCP_IFACE": "wire"}
# What Hydra calls in place of ssh: `hop [options] HOST COMMAND`.
_HOP = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done; host=$1; shift
exec ip netns exec {prefix}$host unshare --uts sh -c "hostname host-${{host##*.}}; $*"
"""


def as_rank(scratch: Path) -> None:
    """Train, and print the bytes that rank 0 moved in a generation of ES, and the link's times."""
    world, counts = World(), []
    for name, keys in RUNS.items():
        watch = [lambda _: counts.append(_wire_bytes())] if name == "es" else []
        esgrad.run(out=scratch / name, callbacks=watch, **keys)
    link, pool = world.lead(lambda: (model.measure_link(world.pool()), str(world.pool())))
    if esgrad.is_root():
        print(json.dumps([pool, np.diff(counts).mean(), link]))


@contextmanager
def four_hosts() -> Iterator[None]:
    switch, *hosts = names = [_PREFIX + name for name in ("switch", *ADDRESSES)]
    try:
        for name in names:
            _ip(f"netns add {name}")
        _ip(f"-n {switch} link add name hub up type bridge")
        for port, (host, address) in enumerate(zip(hosts, ADDRESSES, strict=True)):
            _ip(f"link add wire netns {host} type veth peer name port{port} netns {switch}")
            _ip(f"-n {switch} link set port{port} master hub up")
            _ip(f"-n {host} addr add {address}/24 dev wire")
            _ip(f"-n {host} link set wire up")
            _ip(f"-n {host} link set lo up")
        time.sleep(2)  # MPI passes over an interface until the kernel has marked it as running.
        yield
    finally:
        for name in names:
            for pid in _ip(f"netns pids {name}").split():  # What a failed job has left.
                os.kill(int(pid), signal.SIGKILL)
            subprocess.run(["ip", "netns", "delete", name], check=False)


def across(scratch: Path) -> Any:
    """What `as_rank` prints, with a rank on each host."""
    hop = scratch / "hop"
    hop.write_text(_HOP.format(prefix=_PREFIX))
    hop.chmod(0o755)
    launch = f"-launcher ssh -launcher-exec {hop} -hosts {','.join(ADDRESSES)} -iface wire -n 4"
    mpirun = [str(Path(sys.executable).with_name("mpirun")), *launch.split()]
    program = [sys.executable, "-m", "benchmarks.network", str(scratch)]
    done = subprocess.run(
        ["ip", "netns", "exec", _PREFIX + ADDRESSES[0], *mpirun, *program],
        env=os.environ | _OVER_TCP,
        stdout=subprocess.PIPE,
        check=True,
        timeout=180,
    )
    return json.loads(done.stdout)


def main() -> None:
    print("# Across hosts", machine(), sep="\n\n", end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        alone = {
            name: esgrad.run(out=scratch / f"{name}-alone", workers=1, **keys).policy.params
            for name, keys in RUNS.items()
        }
        with four_hosts():
            pool, moved, link = across(scratch)
        for name, params in alone.items():
            same = (esgrad.load_policy(scratch / name).params == params).all()
            verdict = "the same bits as" if same else "**other bits than**"
            print(f"- `algo={name}` on {pool}, over TCP, gave {verdict} one worker.")
    far, near = model.Link(*link), model.local_link()
    print(f"\nRank 0 moved {number(moved / 1e3)} kB in a generation of ES, headers included.\n")
    rows = [
        [name, number(1e6 * each.round_trip), number(1e6 * each.sender), number(1e9 * each.a_byte)]
        for name, each in (("on one host", near), ("over TCP", far))
    ]
    print(table(["an order and its report", "µs", "µs for a further branch", "ns a byte"], rows))
    far = far._replace(a_byte=max(far.a_byte, 1 / LINK_BYTES_PER_SECOND))
    print(
        f"\nA model, not a measurement: milliseconds a generation, with {RANKS_A_HOST} ranks a "
        f"host and {EPISODES_A_RANK} episodes a rank. Their lengths are drawn from generations of "
        "the walker's preset. `one core` is their time within a population of 2048, and the "
        "efficiency is that over the sum of the other four.\n"
    )
    print(large_jobs(near, far))


def large_jobs(near: model.Link, far: model.Link) -> str:
    lengths, lanes, seconds = _preset_run()
    a_step = seconds / sum(model.lane_steps(each.tolist(), lanes) for each in lengths)
    config = resolve(KEYS)
    dtype = config.algo_kwargs["dtype"]
    gradient = model.sum_seconds(EPISODES_A_RANK // 2, config.estimator, dtype, draw=False)
    sampled, rows = [each.reshape(-1, 2) for each in lengths[4::5]], []
    # Before it walks, most episodes are falls and a few last to the limit, 16 times as long.
    stages = {"the whole run": sampled, "once it walks": [p for p in sampled if np.median(p) > 500]}
    for ranks in (32, 256, 1024):
        serial = model.serial_seconds(KEYS | {"popsize": ranks * EPISODES_A_RANK}, ranks)
        for name, stage in stages.items():
            alone = np.mean([model.slowest_of(1, p, 2048, lanes) for p in stage])
            steps = np.mean([model.slowest_of(ranks, p, EPISODES_A_RANK, lanes) for p in stage])
            ideal, slowest = a_step * alone * EPISODES_A_RANK / 2048, a_step * steps
            hosts, quiet = ranks // RANKS_A_HOST, slowest - ideal + serial
            messages = model.message_seconds(hosts, RANKS_A_HOST, EPISODES_A_RANK, near, far, quiet)
            generation = model.Generation(serial, messages, slowest, gradient)
            times = (number(1e3 * part) for part in (*generation, ideal))
            rows.append([str(ranks), name, *times, f"{ideal / sum(generation):.0%}"])
    parts = ["rank 0 alone", "messages", "the slowest rank's episodes", "gradient", "one core"]
    return table(["ranks", "episodes from", *parts, "efficiency"], rows)


def _preset_run() -> tuple[list[np.ndarray], int, float]:
    """The episodes' lengths in each generation, the lanes, and the CPU time, with the noise."""
    recorder, keys = model.Recorder(), {name: KEYS[name] for name in ("env", "estimator", "quiet")}
    with tempfile.TemporaryDirectory() as out:
        train(resolve(keys | {"out": out, "final_episodes": 0}), recorder)
    return recorder.lengths, walker.SIMULATOR.lanes, recorder.cpu_seconds


def _ip(words: str) -> bytes:
    return subprocess.run(["ip", *words.split()], check=True, stdout=subprocess.PIPE).stdout


def _wire_bytes() -> int:
    """In and out of this host."""
    counters = json.loads(_ip("-s -j link show wire"))[0]["stats64"]
    return counters["rx"]["bytes"] + counters["tx"]["bytes"]


if __name__ == "__main__":
    if sys.argv[1:]:
        as_rank(Path(sys.argv[1]))
    else:
        main()
