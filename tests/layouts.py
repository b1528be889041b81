"""Lines to put before a script, so that its ranks take one small machine for a cluster."""

MANY_CORES = """
import esgrad.parallel.tree as tree
tree.usable_cpus = lambda: set(range(64))
"""
"""With few cores, the compiled engine's work would go to few ranks."""

APART = """
import os, esgrad.parallel.tree as tree
tree._machine = lambda: (int(os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]) % 3)
tree.FAN_OUT = 1
"""
"""Three hosts, in a chain, to which the ranks are dealt in turn."""

DISPATCHED = """
import esgrad.parallel.root as root
root._MOST_POSTED_BYTES = 0
"""
"""Every job that has rows is dispatched a chunk at a time."""
