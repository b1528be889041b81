"""Joining the ranks of an MPI job into a tree.

The first rank of each host is in a tree of hosts, linked through MPI. Below it hang that host's
other ranks, linked by sockets: they can sleep until a message comes, where MPI has to be polled.
"""

import os
import socket
import tempfile
from contextlib import ExitStack, suppress
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from esgrad.machine import core_quota, usable_cpus
from esgrad.parallel.channel import Channel
from esgrad.parallel.mailbox import Address, Mailbox, gather_all
from esgrad.parallel.node import Branch, TreeNode
from esgrad.parallel.poller import Link
from esgrad.parallel.shared_buffer import SharedBuffer

FAN_OUT = 8


class Host(NamedTuple):
    workers: range
    cores: int
    """How many of them can run at once."""


class Tree(NamedTuple):
    node: TreeNode
    """This rank's."""
    ranks: list[int]
    """The rank of each worker."""
    hosts: list[Host]


class _Place(NamedTuple):
    host: Any
    """Equal for ranks that can reach each other's sockets."""
    cpus: int
    """A bit for each one that the rank may use."""
    quota: int | None
    path: str


def subtrees(members: range) -> list[range]:
    """The first of `members` leads them. The others are split into these, which do likewise."""
    rest = members[1:]
    count = min(FAN_OUT, len(rest))
    return [rest[len(rest) * i // count : len(rest) * (i + 1) // count] for i in range(count)]


def family(member: int, members: range) -> tuple[int | None, list[range]]:
    """In the tree of `members`: the parent of `member`, and the subtrees below it."""
    parent = None
    while members.start != member:
        parent, members = members.start, next(s for s in subtrees(members) if member in s)
    return parent, subtrees(members)


def grow_tree(comm: Any) -> Tree:
    """Every rank calls this, once."""
    with ExitStack() as stack:
        listener = stack.enter_context(socket.socket(socket.AF_UNIX))
        places = gather_all(comm, _listen(listener, stack, comm.rank))
        ranks, hosts = _arrange(places)
        worker = ranks.index(comm.rank)
        host = next(i for i, each in enumerate(hosts) if worker in each.workers)
        above, below = family(worker, hosts[host].workers)
        parent: Link | None
        if above is None:
            buffer = SharedBuffer.create(hosts[host].workers)
            parent, branches, mailbox = _link_hosts(comm, ranks, hosts, host)
        else:
            parent, buffer = _call(places[ranks[above]].path, worker, hosts[host].workers)
            branches, mailbox = [], None
        branches += _answer(listener, below, buffer)
    return Tree(
        TreeNode(range(worker, worker + 1), buffer, branches, parent, mailbox), ranks, hosts
    )


def _listen(listener: socket.socket, stack: ExitStack, rank: int) -> _Place:
    """Listen in a folder that only this user can enter. A rank that cannot is a host of its own."""
    cpus = sum(1 << cpu for cpu in usable_cpus())
    try:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="esgrad-")))
        listener.bind(path := str(folder / "rank"))
        listener.listen(FAN_OUT)
    except OSError:
        return _Place(rank, cpus, core_quota(), "")
    shared = folder.parent.stat()  # Containers on one machine may each have their own.
    return _Place((_machine(), os.getuid(), shared.st_dev, shared.st_ino), cpus, core_quota(), path)


def _machine() -> str:
    boot = ""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    return socket.gethostname() + boot


def _arrange(places: list[_Place]) -> tuple[list[int], list[Host]]:
    """The ranks, host after host, and those hosts."""
    members: dict[Any, list[int]] = {}
    for rank, place in enumerate(places):
        members.setdefault(place.host, []).append(rank)
    hosts, bounds = [], pairwise(accumulate(map(len, members.values()), initial=0))
    for own, (start, stop) in zip(members.values(), bounds, strict=True):
        cpus = 0
        for rank in own:
            cpus |= places[rank].cpus
        cores = min(len(own), cpus.bit_count(), places[own[0]].quota or len(own))
        hosts.append(Host(range(start, stop), cores))
    return [rank for own in members.values() for rank in own], hosts


def _link_hosts(
    comm: Any, ranks: list[int], hosts: list[Host], host: int
) -> tuple[Address | None, list[Branch], Mailbox | None]:
    """For the first rank of `host`: its parent and its branches on other hosts."""
    if len(hosts) == 1:
        return None, [], None
    mailbox = Mailbox(comm)
    firsts = [Address(mailbox, ranks[each.workers.start]) for each in hosts]
    above, below = family(host, range(len(hosts)))
    branches = [
        Branch(range(hosts[own[0]].workers.start, hosts[own[-1]].workers.stop), firsts[own[0]])
        for own in below
    ]
    return None if above is None else firsts[above], branches, mailbox


def _call(path: str, worker: int, host: range) -> tuple[Channel, SharedBuffer]:
    """Connect to the parent, which hands over the host's buffer."""
    end = socket.socket(socket.AF_UNIX)
    end.connect(path)
    end.sendall(worker.to_bytes(4))
    _, (descriptor,), _, _ = socket.recv_fds(end, 1, 1)
    os.set_inheritable(descriptor, False)
    return Channel(end), SharedBuffer(host, descriptor)


def _answer(listener: socket.socket, below: list[range], buffer: SharedBuffer) -> list[Branch]:
    ends = {}
    for _ in below:
        end, _ = listener.accept()
        ends[int.from_bytes(end.recv(4, socket.MSG_WAITALL))] = end
        socket.send_fds(end, [b"."], [buffer.descriptor])
    return [Branch(workers, Channel(ends[workers.start])) for workers in below]
