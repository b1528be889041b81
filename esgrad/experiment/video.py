"""Watching a policy: in a window, or as a recording."""

import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from esgrad import storage
from esgrad.errors import InputError
from esgrad.policies.policy import Policy
from esgrad.rollout.task import Task

_GIF_FPS = 25
"""Browsers slow down any GIF that is much faster."""


def show(policy: Policy, task: Task, seed: int) -> None:
    with closing(_make(task, "human")) as env:
        for _ in _play(policy, task, env, seed):
            pass  # In this mode, Gymnasium draws as it steps.


def record(policy: Policy, task: Task, seed: int, path: Path) -> None:
    """Write one episode at its real speed, in the format that the suffix names."""
    suffix = path.suffix.lower()
    if suffix not in (".gif", ".mp4"):
        raise InputError(f"video must end in .gif or .mp4, got {str(path)!r}")
    try:
        import imageio.v3 as imageio

        if suffix == ".mp4":
            import imageio_ffmpeg  # noqa: F401
    except ImportError as error:
        package = "imageio-ffmpeg" if error.name == "imageio_ffmpeg" else "imageio"
        raise InputError(f"video={path} needs a library: pip install {package}") from None

    with closing(_make(task, "rgb_array")) as env:
        fps = env.metadata.get("render_fps") or 30
        stride = math.ceil(fps / _GIF_FPS) if suffix == ".gif" else 1
        frames = [env.render() for step in _play(policy, task, env, seed) if step % stride == 0]
    timing = {"duration": 1000 * stride / fps, "loop": 0} if suffix == ".gif" else {"fps": fps}
    data = imageio.imwrite("<bytes>", frames, extension=suffix, **timing)
    with storage.writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with storage.replacing(path) as file:
        file.write(data)


def _make(task: Task, mode: str) -> Any:
    with closing(task.make()) as env:
        modes = getattr(env, "metadata", {}).get("render_modes", [])
    if mode not in modes:
        raise InputError(f"{task.name} cannot be drawn: it has no render mode {mode!r}")
    return task.make(render_mode=mode)


def _play(policy: Policy, task: Task, env: Any, seed: int) -> Iterator[int]:
    policy.reset()
    observation, _ = env.reset(seed=seed)
    yield 0
    for step in range(1, task.horizon + 1):
        observation, _, terminated, truncated, _ = env.step(policy(observation))
        yield step
        if terminated or truncated:
            break
