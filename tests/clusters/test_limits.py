"""A container's and a job's limits, as their files and variables state them."""

from pathlib import Path

import pytest

from esgrad import machine

GIB = 2**30
VERSION_1 = "4:memory:/job/step\n2:cpu,cpuacct:/job/step\n1:pids:/other\n"


@pytest.fixture
def limits(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "usable_cpus", lambda: set(range(64)))
    for name in ("SLURM_CPUS_ON_NODE", "SLURM_MEM_PER_CPU", "SLURM_MEM_PER_NODE"):
        monkeypatch.delenv(name, raising=False)

    def given(files):
        for name, text in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(f"{text}\n".replace("\n\n", "\n"))
        return machine.usable_cores(), machine.memory_bytes()

    return given


@pytest.mark.parametrize(
    "files",
    [
        {"membership": "0::/", "cpu.max": "250000 100000", "memory.max": GIB},
        {
            "membership": "0::/job/step",
            "job/cpu.max": "300000 100000",
            "job/memory.max": GIB,
            "job/step/cpu.max": "max 100000",
            "job/step/memory.max": "max",
        },
        {
            "membership": VERSION_1,
            "cpu/job/cpu.cfs_quota_us": 150000,
            "cpu/job/cpu.cfs_period_us": 50000,
            "cpu/job/step/cpu.cfs_quota_us": -1,
            "cpu/job/step/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/job/step/memory.limit_in_bytes": GIB,
        },
        {
            "membership": VERSION_1,
            "cpu/cpu.cfs_quota_us": 300000,
            "cpu/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": GIB,
        },
    ],
    ids=["v2 container", "v2 job", "v1 job", "v1 container"],
)
def test_control_groups(limits, files):
    assert limits(files) == (3, GIB)


@pytest.mark.parametrize("memory", [{"PER_NODE": "1024"}, {"PER_CPU": "256"}])
def test_a_slurm_job_without_control_groups(limits, monkeypatch, memory):
    cores, whole = limits({})
    assert (cores, whole > GIB) == (64, True)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # --mem=0 asks for all of it.
    assert limits({}) == (64, whole)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    for name, value in memory.items():
        monkeypatch.setenv(f"SLURM_MEM_{name}", value)
    assert limits({}) == (4, GIB)
