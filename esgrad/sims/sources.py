"""A digest of every file of esgrad's that can go into a kernel."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

_PATTERNS = (
    *("sims/**/*.py", "native/*.py", "rollout/kernel/*.py"),
    *("policies/normalizer.py", "policies/actions.py"),
)


def digest(patterns: Iterable[str] = _PATTERNS) -> str | None:
    """Of the files as they are now. None if they cannot be read, as inside a zip archive."""
    package, total = Path(__file__).parents[1], hashlib.sha256()
    paths = sorted(path for pattern in patterns for path in package.glob(pattern))
    try:
        for path in paths:
            total.update(f"\0{path.relative_to(package)}\0".encode() + path.read_bytes())
    except OSError:
        return None
    return total.hexdigest() if paths else None


# Taken now, since a process may outlive an upgrade: its old modules must not be cached as the new.
AT_IMPORT = digest()
