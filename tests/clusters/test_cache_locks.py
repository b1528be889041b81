"""The kernel cache on a file system without flock, such as some Lustre mounts."""

import errno
import fcntl
import os
import tempfile

from esgrad.native import cache
from esgrad.native.machine import Binary

BINARY = Binary(b"code", {"rows": 3}, [])


def test_a_lock_file_left_by_a_killed_compile_stops_nothing(tmp_path, monkeypatch):
    shared, real_flock, locked = tmp_path / "shared", fcntl.flock, []
    shared.mkdir()
    (shared / "key.lock").write_text("4242\nanother-host\n")

    def flock(descriptor, operation):
        if os.path.samestat(os.fstat(descriptor), (shared / "key.lock").stat()):
            raise OSError(errno.ENOSYS, "Function not implemented")
        locked.append(real_flock(descriptor, operation))

    monkeypatch.setenv("ESGRAD_CACHE", str(shared))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(fcntl, "flock", flock)
    assert cache._fetch("key", lambda: BINARY) == BINARY
    assert len(locked) == 1  # This host's ranks still compile only once,
    assert cache._read(shared / "key.kernel") == BINARY  # and other hosts find the result.
