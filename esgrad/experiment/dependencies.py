"""Finding the user's files that decide a run's results.

They are the code that the config names with whatever that imports, the files among its arguments,
those that the environment reads in its first steps, and a robot's model with all its parts.
Installed packages are left out, and so is any file that the environment writes.
"""

import ast
import os
import re
import sys
import sysconfig
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

from esgrad.config.keys import CODE_KEYS, Config, as_dict
from esgrad.rollout.layers import layers
from esgrad.rollout.lifetime import is_stock_entry

_MODELS = (".xml", ".mjcf", ".mjb", ".urdf", ".sdf")
"""Simulators open these in native code, where Python does not see it."""
_PACKAGES = {"site-packages", "dist-packages", "__pycache__"}
_SYSTEM = ("/dev/", "/etc/", "/proc/", "/sys/", "/usr/lib/", "/usr/share/")

_watching = threading.local()


class Dependencies:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._read: set[Path] = set()
        self._written: set[Path] = set()
        self._found: set[Path] = set()

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Take note of the files that this thread opens."""
        if _runs_users_code(self._config):
            _install_hook()
        _watching.note = self._note
        try:
            yield
        finally:
            _watching.note = None

    def look_at(self, env: Any) -> None:
        for layer in layers(env):
            self._add_object(type(layer))
        for value in getattr(layer, "__dict__", {}).values():
            self._add_if_model(value, Path())

    def files(self) -> set[Path]:
        for name, value in as_dict(self._config).items():
            if name in CODE_KEYS and not isinstance(value, str):
                self._add_object(value)
            elif name in CODE_KEYS or isinstance(value, dict | tuple):
                self._add_argument(value, name not in CODE_KEYS)
            elif isinstance(value, str):
                self._add_argument(value, False)
        hidden = f"{Path('~').expanduser()}/."  # Libraries keep their settings and caches there.
        for path in self._read:
            # A warning or a traceback reads the source of whoever called.
            if path.suffix != ".py" and not str(path).startswith(hidden):
                self._add(path)
        return self._found - self._written

    def _note(self, path: Any, _mode: Any, flags: int) -> None:
        if not isinstance(path, int):
            with suppress(OSError, TypeError, ValueError):  # The user's call must not fail here.
                opened = self._written if flags & (os.O_WRONLY | os.O_RDWR) else self._read
                opened.add(Path(os.path.realpath(os.fsdecode(path))))

    def _add(self, path: Path) -> bool:
        """Whether it is a file of the user's that had not been found."""
        if not os.path.isfile(path):  # noqa: PTH113  Unlike Path's, it takes any text.
            return False
        path = path.resolve()
        if path in self._found or _is_installed(path):
            return False
        self._found.add(path)
        if path.suffix.lower() in _MODELS:
            self._add_parts(path, [path.parent])
        return True

    def _add_argument(self, value: Any, may_be_file: bool = True) -> None:
        if isinstance(value, Mapping):
            for name, item in value.items():
                self._add_argument(name, False)
                self._add_argument(item)
        elif isinstance(value, list | tuple):
            for item in value:
                self._add_argument(item)
        elif isinstance(value, str):
            source = value.rpartition(":")[0]
            if source.endswith(".py"):
                self._add_code(Path(source), "")
            elif source:
                self._add_module(sys.modules.get(source))
            if may_be_file:
                self._add(Path(os.path.expanduser(value)))  # noqa: PTH111

    def _add_object(self, value: Any) -> None:
        value = getattr(value, "func", value)  # A partial's.
        for each in (value, *getattr(value, "__mro__", type(value).__mro__)):
            self._add_module(sys.modules.get(getattr(each, "__module__", "")))

    def _add_module(self, module: ModuleType | None) -> None:
        """The script that calls `esgrad.run` is left out, since a resume takes an edit to it."""
        file = getattr(module, "__file__", None)
        if module and isinstance(file, str) and module.__name__ != "__main__":
            self._add_code(Path(file), module.__package__ or "")

    def _add_code(self, path: Path, package: str) -> None:
        if not self._add(path) or path.suffix != ".py":
            return
        try:
            with warnings.catch_warnings(action="ignore"):  # Its import has given them.
                tree = ast.parse(path.read_bytes())
        except (OSError, SyntaxError, ValueError):
            return
        for node in ast.walk(tree):
            for name in _imported_names(node, package):
                self._add_module(sys.modules.get(name))
            if isinstance(node, ast.Constant):
                self._add_if_model(node.value, path.parent)

    def _add_if_model(self, value: Any, folder: Path) -> None:
        if isinstance(value, str | Path) and str(value).lower().endswith(_MODELS):
            self._add(folder / value)
            self._add(Path(value))

    def _add_parts(self, model: Path, folders: list[Path]) -> None:
        """Includes, meshes and height fields, in any folder where MuJoCo would look for them."""
        with suppress(OSError):
            pairs = re.findall(r"""(\w+)\s*=\s*["']([^"']+)""", model.read_text(errors="replace"))
            folders += [folders[0] / value for name, value in pairs if name.endswith("dir")]
            for value in (value for name, value in pairs if name.startswith("file")):
                for part in (folder / value for folder in (*folders, model.parent)):
                    if part.suffix.lower() not in _MODELS:
                        self._add(part)
                    elif part.is_file() and part.resolve() not in self._found:
                        self._found.add(part.resolve())
                        self._add_parts(part, folders)


def _imported_names(node: ast.AST, package: str) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        with suppress(ImportError):
            parent = resolve_name("." * node.level + (node.module or ""), package)
            return [parent, *(f"{parent}.{alias.name}" for alias in node.names)]
    return []


def _is_installed(path: Path) -> bool:
    homes = Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1]
    is_packaged = not _PACKAGES.isdisjoint(path.parts) or any(map(path.is_relative_to, homes))
    return is_packaged or str(path).startswith(_SYSTEM)


def _runs_users_code(config: Config) -> bool:
    import gymnasium

    spec = gymnasium.registry.get(config.env) if isinstance(config.env, str) else None
    return bool(config.wrappers) or not (spec and is_stock_entry(spec.entry_point))


@cache
def _install_hook() -> None:
    """Once, and only for a need: Python cannot remove an audit hook."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (note := getattr(_watching, "note", None)):
            note(*arguments)

    sys.addaudithook(hook)
