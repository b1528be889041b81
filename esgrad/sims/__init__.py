"""Compiled simulators. Importing this loads neither Numba nor Gymnasium."""

from esgrad.sims import sources  # noqa: F401 (it must see the files before any simulator is imported)
from esgrad.sims.custom.definition import CompiledEnv
from esgrad.sims.mujoco.definition import MujocoTask
from esgrad.sims.registry import builtin, register
from esgrad.sims.simulator import Simulator

__all__ = ["CompiledEnv", "MujocoTask", "Simulator", "builtin", "register"]
