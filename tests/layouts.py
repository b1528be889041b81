"""Lines to put before a script, so that its ranks take one small machine for a cluster.

They use `patch`, which fails if the name has moved. An assignment would then do nothing.
"""

MANY_CORES = """
from unittest.mock import patch
patch("esgrad.parallel.tree.usable_cpus", lambda: set(range(64))).start()
"""
"""With few cores, the compiled engine's work would go to few ranks."""

APART = """
from os import environ
from unittest.mock import patch
host = int(environ.get("PMI_RANK") or environ["OMPI_COMM_WORLD_RANK"]) % 3
patch.multiple("esgrad.parallel.tree", _machine=lambda: host, FAN_OUT=1).start()
"""
"""Three hosts, in a chain, to which the ranks are dealt in turn."""

DISPATCHED = """
from unittest.mock import patch
patch("esgrad.parallel.root._MOST_POSTED_BYTES", 0).start()
"""
"""Every job that has rows is dispatched a chunk at a time."""
