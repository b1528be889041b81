"""Compiles a simulator's entries as one kernel, in which they share its physics."""

from esgrad.native.build import build
from esgrad.native.machine import Binary
from esgrad.rollout.kernel.episodes import episode_loop
from esgrad.rollout.kernel.stepping import stepping_entries
from esgrad.sims.simulator import Simulator


def binary(simulator: Simulator) -> Binary:
    physics = simulator.physics()
    entries = {"play": episode_loop(simulator, physics), **stepping_entries(simulator, physics)}
    facts = {"rows": physics.rows, "scratch_rows": physics.scratch_rows}
    return build(entries, simulator.lanes, facts, physics)
