"""Running a user's PyTorch module on flat parameters and flat observations.

PyTorch's rounding depends on its threads and on the size of a batch. So it gets one thread here,
and callers whose share of the work may vary give it blocks of a fixed size.
"""

import copy
import random
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import torch

from esgrad.errors import InputError, RunError, brief, summary
from esgrad.policies.observations import ObservationLayout

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


class FlatModule(torch.nn.Module):
    """Takes `(n, inputs)`, and gives the user's module each part in its own shape."""

    def __init__(self, module: torch.nn.Module, layout: ObservationLayout) -> None:
        super().__init__()
        self.module, self.layout = module, layout

    def forward(self, flat: torch.Tensor) -> Any:
        return self.module(_shaped(self.layout, flat))


class LiveModule:
    """A module in evaluation mode, whose trainable weights are views of the flat `params`."""

    def __init__(
        self,
        name: str,
        maker: Any,
        space: Any,
        outputs: int,
        kwargs: dict[str, Any],
        layout: ObservationLayout,
        seed: int,
    ) -> None:
        self._name, self._inputs, self._outputs = f"network={name}", layout.size, outputs
        self._lock, self._traces = threading.RLock(), dict[int, Any]()
        rule = f"{self._name} must be a function or class that makes a torch.nn.Module"
        if isinstance(maker, torch.nn.Module) or not callable(maker):
            raise InputError(f"{rule}, got {type(maker).__name__}")
        with _seeded(seed), self._running(InputError, f" for observations in {brief(space)}"):
            module = maker(space, outputs, **copy.deepcopy(kwargs))
            if not isinstance(module, torch.nn.Module):
                raise InputError(f"{rule}, and it returned {brief(module)}")
            self.flat = FlatModule(module, layout).to("cpu", torch.float32).eval()
            self._check_layers(module)
            self._forward(np.zeros((2, layout.size)))  # Lazy layers get their weights.
        named = dict(module.named_parameters())
        self._trained = {name: each for name, each in named.items() if each.requires_grad}
        self._fixed: dict[str, Any] = {k: v for k, v in named.items() if not v.requires_grad}
        self._fixed |= dict(module.named_buffers())
        if not self._trained:
            raise InputError(f"{self._name} has no trainable weights")
        storage = torch.cat([each.detach().ravel() for each in self._trained.values()])
        for tensor, part in zip(self._trained.values(), self._split(storage), strict=True):
            tensor.data = part
        self.params = storage.numpy()

    def shapes(self) -> tuple[Shapes, Shapes]:
        """Of the trainable tensors, and of the others."""
        trained, fixed = (
            tuple((name, tuple(each.shape)) for name, each in tensors.items())
            for tensors in (self._trained, self._fixed)
        )
        return trained, fixed

    def get_fixed(self) -> np.ndarray:
        """The frozen weights and the buffers, flat."""
        parts = (each.numpy().ravel() for each in self._fixed.values())
        return np.concatenate([np.zeros(0, np.float32), *parts])

    def set_fixed(self, values: Any) -> None:
        end = 0
        for tensor in self._fixed.values():
            start, end = end, end + tensor.numel()
            tensor.numpy()[...] = values[start:end].reshape(tensor.shape)

    def check(self) -> None:
        """Refuses a module whose outputs are not a function of each row alone."""
        rng = np.random.default_rng(0)
        rows = rng.random((5, self._inputs))
        self.params += 0.05 * rng.standard_normal(self.params.size)  # A zero layer would hide it.
        with _seeded(0), self._running(InputError):
            first, again, others = (self._forward(rows[i]) for i in ([0, 1, 2], [0, 1, 2], [0, 3]))
            self._forward(rows[:1])
        if not torch.allclose(first, again, rtol=0, atol=0, equal_nan=True):
            raise InputError(
                f"{self._name} gives other outputs each time. It must draw no noise, which esgrad "
                "adds, and keep no memory between calls."
            )
        if (first[0] - others[0]).abs().max() > 1e-3 * (first.abs().max() + 1e-2):
            raise InputError(f"{self._name} mixes the rows of a batch, which are other episodes")
        for name, layer in self.flat.module.named_modules():
            if "Dropout" in type(layer).__name__ and vars(layer).get("p"):
                message = "has no effect, since the module always runs in evaluation mode"
                warnings.warn(f"the {type(layer).__name__} layer {name} {message}", stacklevel=2)

    def outputs(self, params: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        with self._running():
            self.params[:] = params
            return self._forward(inputs).numpy().astype(np.float32)

    def linearized(
        self, params: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        with self._running(), torch.enable_grad():
            self.params[:] = params
            outputs = self._forward(inputs)

        def backward(cotangent: np.ndarray) -> np.ndarray:
            with self._running():
                self.params[:] = params
                weights, given = [*self._trained.values()], torch.tensor(cotangent).to(outputs)
                parts = torch.autograd.grad(outputs, weights, given, materialize_grads=True)
                return torch.cat([part.ravel() for part in parts]).numpy()

        return outputs.detach().numpy().astype(np.float32), backward

    def batch(self, size: int) -> "_Vectorized | _OneByOne":
        if self.vmap_obstacle(size):
            return _OneByOne(self, size)
        return _Vectorized(self, size, self._traces[size][0])

    def vmap_obstacle(self, size: int) -> str | None:
        """Why a batch of this size must run one row at a time, or None."""
        if size not in self._traces:
            with self._running(), _seeded(0):
                self._traces[size] = self._trace(size)
        return self._traces[size][1]

    def _trace(self, size: int) -> tuple[Any, str | None]:
        """A trace of the module under `vmap`, which is faster than `vmap`, or else why not."""
        from torch.fx.experimental.proxy_tensor import make_fx

        def one(row: torch.Tensor, *weights: torch.Tensor) -> torch.Tensor:
            named = {f"module.{k}": v for k, v in zip(self._trained, weights, strict=True)}
            return torch.func.functional_call(self.flat, named, (row[None],))[0]

        def example() -> tuple[torch.Tensor, torch.Tensor]:
            params = torch.randn(self.params.size).float() * 0.1
            return torch.rand(self._inputs).float(), params

        def repeated(row: torch.Tensor, params: torch.Tensor) -> tuple[torch.Tensor, ...]:
            return row.repeat(size, 1), *self._stacked(params, size)

        try:
            with warnings.catch_warnings(action="ignore"):
                trace = make_fx(lambda *stacked: torch.vmap(one)(*stacked))(*repeated(*example()))
                with suppress(Exception):  # This only spares Python's overhead for each operation.
                    trace = torch.jit.trace(trace, repeated(*example()), check_trace=False)
                examples = [example() for _ in range(8)]
                traced = [_replay(trace, *repeated(*each)).nan_to_num() for each in examples]
        except Exception as error:
            return None, brief(str(error).partition("\n")[0], 200)
        if not all((outputs == outputs[0]).all() for outputs in traced):
            return None, "its rounding depends on the row of a batch. Try widths that 16 divides."
        # vmap swaps the module's own attributes, and so misses any other reference to a weight.
        direct = np.nan_to_num([self.outputs(p.numpy(), x[None].numpy())[0] for x, p in examples])
        gap = abs(direct - [outputs[0].float().numpy() for outputs in traced]).max()
        if gap > 1e-3 * abs(direct).max():
            return (
                None,
                "it gives other outputs. Keep weights in a ParameterList, not a plain list.",
            )
        return trace, None

    def _split(self, flat: torch.Tensor) -> list[torch.Tensor]:
        tensors = self._trained.values()
        parts = flat.split([each.numel() for each in tensors])
        return [part.view(each.shape) for part, each in zip(parts, tensors, strict=True)]

    def _stacked(self, params: torch.Tensor, size: int) -> list[torch.Tensor]:
        return [torch.stack([part] * size) for part in self._split(params)]

    def _forward(self, inputs: np.ndarray) -> torch.Tensor:
        outputs, wanted = self.flat(_copied(inputs)), (len(inputs), self._outputs)
        if not (torch.is_tensor(outputs) and outputs.shape == wanted):
            got = tuple(outputs.shape) if torch.is_tensor(outputs) else type(outputs).__name__
            raise InputError(
                f"{self._name} must give a tensor of the shape {wanted} for {len(inputs)} "
                f"observations and outputs={self._outputs}, and it gave {got}"
            )
        return outputs

    def _check_layers(self, module: torch.nn.Module) -> None:
        """Refuses an untrained batch norm: in evaluation mode it never gathers statistics."""
        for name, layer in module.named_modules():
            variance: Any = getattr(layer, "running_var", 0)
            is_new = variance is None or torch.nn.parameter.is_lazy(variance)
            if "BatchNorm" in type(layer).__name__ and (
                is_new or np.all(np.asarray(variance) == 1)
            ):
                raise InputError(
                    f"{self._name} has the {type(layer).__name__} layer {name}, without trained "
                    "statistics. Use LayerNorm or GroupNorm, or normalize_obs=true."
                )

    @contextmanager
    def _running(self, failure: type[Exception] = RunError, where: str = "") -> Iterator[None]:
        with self._lock, torch.no_grad():
            if (threads := torch.get_num_threads()) > 1:
                torch.set_num_threads(1)
            try:
                yield
            except (InputError, RunError):
                raise
            except Exception as error:
                raise failure(f"{self._name} raised {summary(error)}{where}") from error
            finally:
                if threads > 1:
                    torch.set_num_threads(threads)


class _Vectorized:
    """An `ActorBatch` that runs all its rows at once, under `vmap`."""

    def __init__(self, live: LiveModule, size: int, trace: Any) -> None:
        self._live, self._trace = live, trace
        self._weights = live._stacked(torch.tensor(live.params), size)
        self._views = [each.view(size, -1).numpy() for each in self._weights]

    def load(self, row: int, params: np.ndarray) -> None:
        end = 0
        for view in self._views:
            start, end = end, end + view.shape[1]
            view[row] = params[start:end]

    def __call__(self, inputs: np.ndarray, idle: np.ndarray) -> np.ndarray:
        with self._live._running():
            return _replay(self._trace, _copied(inputs), *self._weights).float().numpy()


class _OneByOne:
    """An `ActorBatch` for a module that `vmap` cannot run."""

    def __init__(self, live: LiveModule, size: int) -> None:
        self._live, self._params = live, [live.params] * size

    def load(self, row: int, params: np.ndarray) -> None:
        self._params[row] = params

    def __call__(self, inputs: np.ndarray, idle: np.ndarray) -> np.ndarray:
        outputs = np.zeros((len(inputs), self._live._outputs), np.float32)
        for row in np.flatnonzero(~idle):
            outputs[row] = self._live.outputs(self._params[row], inputs[row, None])[0]
        return outputs


def _replay(trace: Any, *tensors: torch.Tensor) -> torch.Tensor:
    """Runs a trace unoptimised: an optimisation after the first calls could change its rounding."""
    with torch.jit.optimized_execution(False):
        return trace.forward(*tensors)


def _copied(inputs: np.ndarray) -> torch.Tensor:
    """A module may write to its input, and rounding may depend on the input's alignment."""
    tensor = torch.empty(inputs.shape, dtype=torch.float32)
    tensor.numpy()[...] = inputs
    return tensor


def _shaped(layout: ObservationLayout, flat: torch.Tensor) -> Any:
    if layout.kind != "nested":
        shape = layout.input_shape
        return flat if len(shape) == 1 else flat.reshape(-1, *shape)
    cuts = np.cumsum([0, *(part.size for part in layout.parts)]).tolist()
    parts = [_shaped(part, flat[:, cuts[i] : cuts[i + 1]]) for i, part in enumerate(layout.parts)]
    return tuple(parts) if layout.is_tuple else dict(zip(layout.keys, parts, strict=True))


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seeds the global generators, and restores them afterwards."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    with torch.random.fork_rng(devices=[]):
        for seed_one in (torch.default_generator.manual_seed, random.seed, np.random.seed):
            seed_one(seed)
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])  # noqa: NPY002
