"""Watching a policy: in a window, or as a recording."""

import importlib.util
import io
import math
import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from esgrad import storage
from esgrad.errors import InputError, RunError, brief, summary
from esgrad.policies.masks import mask_reader
from esgrad.policies.policy import Policy
from esgrad.rollout import probe
from esgrad.rollout.contract import ContractError
from esgrad.rollout.generators import globals_restored
from esgrad.rollout.task import Task

_GIF_FPS = 25
"""Browsers slow down any GIF that is much faster."""


def show(policy: Policy, task: Task, seed: int) -> None:
    if _is_headless():
        # SDL would draw off screen, at the episode's real speed, and say nothing.
        raise InputError("render=true needs a display, and DISPLAY is not set. Use video=x.gif.")
    with _drawing(task, "human") as env:
        for _ in _play(policy, task, env, seed):
            pass  # In this mode, Gymnasium draws as it steps.


def check_path(path: Path) -> None:
    """Raises `InputError` unless a recording can be made for `path`, and written there."""
    suffix = path.suffix.lower()
    if suffix not in _FORMATS or path.is_dir():
        raise InputError(f"video must be a file that ends in .gif or .mp4, got {str(path)!r}")
    _, module, package = _FORMATS[suffix]
    if importlib.util.find_spec(module) is None:
        raise InputError(f"video={path} needs a library: pip install {package}")
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"video={path} cannot be written: {folder} is not a writable folder")


def record(policy: Policy, task: Task, seed: int, path: Path) -> bytes:
    """One episode at its real speed, in the format that the suffix of `path` names."""
    suffix = path.suffix.lower()
    encode = _FORMATS[suffix][0]
    with _without_devices(), _drawing(task, "rgb_array") as env:
        fps = env.metadata.get("render_fps") or 30
        stride = math.ceil(fps / _GIF_FPS) if suffix == ".gif" else 1
        frames = (_frame(env) for step in _play(policy, task, env, seed) if step % stride == 0)
        return encode(frames, fps / stride)


def save(data: bytes, path: Path) -> None:
    with storage.writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with storage.replacing(path) as file:
        file.write(data)


def _frame(env: Any) -> np.ndarray:
    drawn = env.render()
    frame = np.asarray(drawn)
    is_picture = frame.size and (frame.ndim == 2 or (frame.ndim == 3 and frame.shape[2] in (3, 4)))
    if not (is_picture and frame.dtype.kind in "iu" and 0 <= frame.min() <= frame.max() <= 255):
        is_array = isinstance(drawn, np.ndarray)
        what = f"a {frame.dtype} array of shape {frame.shape}" if is_array else brief(drawn)
        raise ContractError(
            f"render returned {what}, and with render_mode='rgb_array' must return a "
            "(height, width, 3) array of uint8."
        )
    return frame.astype(np.uint8, copy=False)


def _gif(frames: Iterator[np.ndarray], fps: float) -> bytes:
    from PIL import Image

    # Frames take a third of the memory once they have a palette.
    first, *rest = (Image.fromarray(f).quantize(method=Image.Quantize.FASTOCTREE) for f in frames)
    file, duration = io.BytesIO(), round(1000 / fps, -1)  # GIF counts hundredths of a second.
    first.save(file, "GIF", save_all=True, append_images=rest, duration=duration, loop=0)
    return file.getvalue()


def _mp4(frames: Iterator[np.ndarray], fps: float) -> bytes:
    import imageio.v2 as imageio

    file = io.BytesIO()
    with imageio.get_writer(file, "mp4", fps=fps, macro_block_size=2) as writer:  # type: ignore[arg-type]
        for frame in frames:
            writer.append_data(frame)  # type: ignore[attr-defined]
    return file.getvalue()


_FORMATS = {".gif": (_gif, "PIL", "pillow"), ".mp4": (_mp4, "imageio_ffmpeg", "'imageio[ffmpeg]'")}


def _is_headless() -> bool:
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER")
    return sys.platform == "linux" and not any(map(os.environ.get, screens))


@contextmanager
def _without_devices() -> Iterator[None]:
    """On a cluster node, SDL prints errors while it looks for a screen and a sound card."""
    drivers = {"SDL_AUDIODRIVER": "dummy"}
    if sys.platform == "linux" or "SDL_VIDEODRIVER" in os.environ:
        # Some environments, highway-env's among them, take "dummy" as an order to draw nothing.
        drivers["SDL_VIDEODRIVER"] = "offscreen"
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        drivers["MUJOCO_GL"] = "egl"  # Gymnasium would pick GLFW, which needs a screen.
    before = {name: os.environ.get(name) for name in drivers}
    os.environ.update({name: drivers[name] for name in drivers if before[name] in (None, "dummy")})
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value


@contextmanager
def _drawing(task: Task, mode: str) -> Iterator[Any]:
    if mode not in (task.traits.metadata["render_modes"] or ()):
        raise InputError(f"{task.name} cannot be drawn: it has no render mode {mode!r}")
    task.close()  # One at a time.
    try:
        with globals_restored():
            env = task.make_seeded(render_mode=mode)
    except Exception as error:
        raise InputError(
            f"could not create {task.name} with render_mode={mode!r}: {summary(error)}"
        ) from error
    try:
        with closing(env), globals_restored():
            yield env
    except ContractError as error:
        raise InputError(f"{task.name}: {error}") from None
    except Exception as error:
        raise RunError(f"could not draw {task.name}: {summary(error)}") from error


def _play(policy: Policy, task: Task, env: Any, seed: int) -> Iterator[int]:
    policy.reset()
    report = task.check()
    source = report.mask_source
    observation, info = probe.reset(env, seed, report.has_own_generators)
    yield 0
    for step in range(1, task.horizon + 1):
        mask = mask_reader(env, source)(observation, info) if source else None
        observation, _, terminated, truncated, info = env.step(policy(observation, mask))
        yield step
        if terminated or truncated:
            break
