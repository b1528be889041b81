"""The parent of the modules that are made from a user's files.

Such a module is named after its whole path. So a file called json.py, or two called env.py, shadow
nothing, and any process can import it from its name alone, as a helper that `multiprocessing` has
spawned must. Importing this module teaches Python to find them.
"""

import importlib.util
import re
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from urllib.parse import unquote

__path__: list[str] = []


def module_name(path: Path) -> str:
    """For an absolute path. Dots and colons mean something in a name, so they are escaped."""
    return f"{__name__}." + re.sub("[%.:]", lambda found: f"%{ord(found[0]):X}", str(path))


class _Finder:
    @staticmethod
    def find_spec(name: str, *_: object) -> ModuleSpec | None:
        parent, _dot, escaped = name.rpartition(".")
        if parent != __name__:
            return None
        path = Path(unquote(escaped))
        return importlib.util.spec_from_file_location(name, path) if path.is_file() else None


sys.meta_path.append(_Finder)  # type: ignore[arg-type]
