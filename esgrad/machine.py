"""The cores and the memory that this process may use, within a container's or a job's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable_cpus() -> set[int]:
    """The numbers of the CPUs that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def usable_cores() -> int:
    """How many of those it can keep busy."""
    return min(len(usable_cpus()), core_quota() or len(usable_cpus()))


def core_quota() -> int | None:
    """The cores that the container or the Slurm job has on this host, for all its processes."""
    limits = [_variable("SLURM_CPUS_ON_NODE")]
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max") or [  # Version 2, or else version 1.
            *_numbers(group / "cpu.cfs_quota_us"),
            *_numbers(group / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(filter(None, limits), default=None)


def memory_bytes() -> int:
    """The memory of this host, or of the container or the Slurm job if that is less."""
    by_cpu = _variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE")
    limits = [
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        2**20 * (_variable("SLURM_MEM_PER_NODE") or by_cpu),
    ]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(filter(None, limits))


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroups and of all above them, since each may set a limit."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                # A container may see only the top folder, which is then its own.
                mount = _CGROUPS / controller if controllers else _CGROUPS
                yield from (mount / folder for folder in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    """Nothing if the file is absent, or says "max" or −1 for no limit."""
    with suppress(OSError):
        words = path.read_text().split()
        if all(word.isdigit() for word in words):
            return list(map(int, words))
    return []


def _variable(name: str) -> int:
    """Zero if it is not set."""
    value = os.environ.get(name, "")
    return int(value) if value.isdigit() else 0
