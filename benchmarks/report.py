"""Markdown for the results."""

import json
import os
import platform
import re
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from statistics import median
from typing import Any

from esgrad.tables import markdown_table

ABSENT = "absent"
_LIBRARIES = ("esgrad", "numpy", "numba", "gymnasium", "box2d", "mujoco", "mpi4py", "mpich")
_PEERS = ("envpool", "evosax", "jax", "stable_baselines3", "sbx-rl", "rltools")

table = markdown_table


def version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return ABSENT


def installed(name: str) -> bool:
    return version(name) != ABSENT


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", info)
    vectors = next((name for name in ("avx512f", "avx2", "asimd") if name in info), "no AVX2")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    versions = ", ".join(f"{name} {version(name)}" for name in (*_LIBRARIES, *_PEERS))
    return (
        f"- {model[1] if model else platform.machine()} ({vectors}), "
        f"{len(os.sched_getaffinity(0))} CPUs, {memory / 1e9:.0f} GB; "
        f"load average {os.getloadavg()[0]:.1f} at the start.\n"
        f"- Python {platform.python_version()}, {versions}.\n"
        "- A ratio is the median of repeats taken in turns, with their range in brackets. "
        "Steps are those of live episodes."
    )


def number(value: float) -> str:
    """Three significant digits."""
    return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def spread(values: Sequence[float], unit: str = "×") -> str:
    middle = number(median(values)) + unit
    return middle if len(values) == 1 else f"{middle} ({number(min(values))}–{number(max(values))})"


def command_line(keys: Mapping[str, Any]) -> str:
    words = (f"{key}={json.dumps(value, separators=(',', ':'))}" for key, value in keys.items())
    return "`" + " ".join(words).replace('"', "") + "`"
