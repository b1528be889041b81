"""The settings of the calling thread that change what a function computes, for other processes.

A worker imports a library for them only if they differ from that library's defaults.
"""

import decimal
import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from esgrad.parallel.work import Job

_JAX_DEFAULTS = {
    "jax_enable_x64": False,
    "jax_default_matmul_precision": None,
    "jax_default_prng_impl": "threefry2x32",
    "jax_debug_nans": False,
    "jax_disable_jit": False,
}

_Setting = Callable[[], AbstractContextManager[Any]]


class WithSettings:
    """`job`, to be run under the settings of the thread that makes this.

    A job that `loads` the function gets only JAX's, without which it would round float64 arrays.
    PyTorch's would leave their mark on tensors that outlast them.
    """

    def __init__(self, job: Job, loads: bool = False) -> None:
        self._job = job
        self._settings = [*_of_jax(), *(() if loads else (*_of_numbers(), *_of_torch()))]

    def run(self, context: Any, chunk: range, /, *rows: Any) -> Any:
        with ExitStack() as stack:
            for setting in self._settings:
                stack.enter_context(setting())
            return self._job.run(context, chunk, *rows)

    def describe(self, chunk: range) -> str:
        return self._job.describe(chunk)


def _of_numbers() -> Iterator[_Setting]:
    # The handler of `call` and `log` belongs to this process.
    errors: dict[str, Any] = {k: v for k, v in np.geterr().items() if v not in ("call", "log")}
    yield partial(np.errstate, **errors)
    yield partial(decimal.localcontext, decimal.getcontext())


def _of_torch() -> Iterator[_Setting]:
    if torch := sys.modules.get("torch"):
        if torch.is_inference_mode_enabled():
            yield torch.inference_mode
        if not torch.is_grad_enabled():
            yield torch.no_grad
        if torch.get_default_dtype() != torch.float32:
            yield partial(_torch_dtype, torch.get_default_dtype())
        for device in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
            yield partial(torch.autocast, device, torch.get_autocast_dtype(device))


def _of_jax() -> Iterator[_Setting]:
    if jax := sys.modules.get("jax"):
        for name, default in _JAX_DEFAULTS.items():
            if (value := getattr(jax.config, name, default)) != default:
                yield partial(_jax_option, name, value)


@contextmanager
def _torch_dtype(dtype: Any) -> Iterator[None]:
    torch = importlib.import_module("torch")
    before = torch.get_default_dtype()
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


@contextmanager
def _jax_option(name: str, value: Any) -> Iterator[None]:
    config = importlib.import_module("jax").config
    before = getattr(config, name)
    config.update(name, value)
    try:
        yield
    finally:
        config.update(name, before)
