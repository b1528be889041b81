"""A user's PyTorch module as a `Network`. Until it runs, it is plain data and imports nothing."""

import json
import math
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from esgrad import imports
from esgrad.errors import InputError
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.protocol import ActorBatch
from esgrad.policies.spaces import input_bounds, input_space

if TYPE_CHECKING:
    from esgrad.policies.pytorch import LiveModule, Shapes


@dataclass(frozen=True)
class ModuleNetwork:
    """The `Network` for the module that `maker(observation_space, outputs, **kwargs)` returns."""

    layout: ObservationLayout
    outputs: int
    name: str = field(compare=False)
    kwargs: dict[str, Any] = field(compare=False)
    bounds: np.ndarray = field(compare=False)
    """`(2, inputs)`: the observations' low and high."""
    maker: Any = field(default=None, compare=False)
    """A function, a class or a reference to one. None if the network comes from a file."""
    trained_shapes: "Shapes" = ()
    """The trainable tensors, in the order in which they lie in the parameters."""
    fixed_shapes: "Shapes" = ()
    fixed: np.ndarray | None = field(default=None, compare=False)
    """The frozen weights and the buffers, flat."""
    recurrent: ClassVar[bool] = False

    @classmethod
    def of(
        cls,
        maker: Any,
        name: str,
        kwargs: dict[str, Any],
        layout: ObservationLayout,
        space: Any,
        outputs: int,
    ) -> Self:
        """Makes the module for observations from `space`, and checks it."""
        return cls(layout, outputs, name, kwargs, input_bounds(space), maker)._as_made()

    def critic(self) -> Self:
        """Another module from the same maker, with one output."""
        try:
            return replace(self, outputs=1)._as_made()
        except InputError as error:
            raise InputError(f"as the critic, {error}. For an MLP, give value_hidden.") from None

    def with_maker(self, maker: Any, kwargs: Mapping[str, Any], source: object) -> Self:
        """This network of the file `source`, ready to run. `kwargs` override the stored ones."""
        unseen = {k: v for k, v in self.kwargs.items() if k not in kwargs}
        if maker is None or imports.may_name_code(unseen):
            raise InputError(f"{source} {self.needs_code}")
        name = imports.anchored(maker) if isinstance(maker, str) else self.name
        maker = name if isinstance(maker, str) else maker
        made = replace(self, maker=maker, name=name, kwargs={**self.kwargs, **kwargs})._as_made()
        return made.taking_over(self, source)

    def taking_over(self, stored: "ModuleNetwork", source: object) -> Self:
        """This module with the frozen weights of a `stored` one, whose tensors must fit it."""
        for part in ("trained_shapes", "fixed_shapes"):
            for pair in zip_longest(getattr(stored, part), getattr(self, part)):
                if pair[0] != pair[1]:
                    old, new = ("{} of the shape {}".format(*t) if t else "nothing" for t in pair)
                    kind = "trainable" if part == "trained_shapes" else "frozen"
                    raise InputError(
                        f"the {kind} weights in {source} do not fit network={self.name}: the file "
                        f"has {old} where the module has {new}"
                    )
        return replace(self, fixed=stored.fixed)

    @property
    def needs_code(self) -> str:
        """The rest of a sentence about a file that holds this network."""
        words = [f"network={self.name if imports.is_reference(self.name) else 'file.py:Name'}"]
        words += [f"network_kwargs.{k}={json.dumps(v)}" for k, v in self.kwargs.items()]
        return (
            "holds the weights of a PyTorch module, and a policy never imports code by itself. "
            f"If you trust it, add: {shlex.join(words)}"
        )

    @property
    def inputs(self) -> int:
        return self.layout.size

    @cached_property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.trained_shapes)

    @cached_property
    def live(self) -> "LiveModule":
        """This process's copy of the module."""
        live = self._made(0)
        if live.shapes() != (self.trained_shapes, self.fixed_shapes):
            raise InputError(f"network={self.name} makes other layers each time, or was edited")
        live.set_fixed(self.fixed)
        return live

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "live"}

    def __str__(self) -> str:
        return f"{self.name.rpartition(':')[2]} module"

    def keys(self) -> dict[str, Any]:
        return {"network": self.name, "network_kwargs": self.kwargs}

    def state(self) -> dict[str, Any]:
        parts = "outputs", "kwargs", "bounds", "trained_shapes", "fixed_shapes", "fixed"
        return {"module": self.name} | {part: getattr(self, part) for part in parts}

    def initial(self, rng: np.random.Generator, gain: float) -> np.ndarray:
        """The module's own initial weights, whatever the gain."""
        return self._made(int(rng.integers(2**32))).params.astype(float)

    def start(self, params: np.ndarray) -> "_ModuleActor":
        return _ModuleActor(self, params)

    def start_batch(self, size: int) -> ActorBatch:
        return self.live.batch(size)

    def activations(self, params: np.ndarray, inputs: np.ndarray) -> list[np.ndarray]:
        return [inputs, self.live.outputs(params, inputs)]

    def linearized(
        self, params: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The outputs, and `backward` as a function of the cotangent."""
        return self.live.linearized(params, inputs)

    def backward(
        self, params: np.ndarray, activations: list[np.ndarray], cotangent: np.ndarray
    ) -> np.ndarray:
        return self.linearized(params, activations[0])[1](cotangent)

    def squared_norms(
        self, params: np.ndarray, activations: list[np.ndarray], cotangent: np.ndarray
    ) -> np.ndarray:
        rows = zip(activations[0][:, None], cotangent[:, None], strict=True)
        gradients = (self.backward(params, [x], own).astype(float) for x, own in rows)
        return np.array([gradient @ gradient for gradient in gradients])

    def _made(self, seed: int) -> "LiveModule":
        if self.maker is None:
            raise InputError(f"the policy {self.needs_code}")
        try:
            from esgrad.policies.pytorch import LiveModule
        except ImportError as error:
            raise InputError(f"network= needs PyTorch: pip install torch ({error})") from None
        if isinstance(self.maker, str) and not imports.is_reference(self.maker):
            raise InputError(f"network must be file.py:Name or module:Name, got {self.maker!r}")
        maker = imports.import_object(self.maker) if isinstance(self.maker, str) else self.maker
        space = input_space(self.layout, self.bounds)
        return LiveModule(self.name, maker, space, self.outputs, self.kwargs, self.layout, seed)

    def _as_made(self) -> Self:
        """With the shapes and frozen weights of a module that has been made and checked."""
        live = self._made(0)
        live.check()
        trained, fixed = live.shapes()
        return replace(self, trained_shapes=trained, fixed_shapes=fixed, fixed=live.get_fixed())


class _ModuleActor:
    def __init__(self, network: ModuleNetwork, params: np.ndarray) -> None:
        self._network, self._params = network, params
        self.inputs = np.zeros(network.inputs, np.float32)
        self.outputs = np.zeros(network.outputs, np.float32)

    def load(self, params: np.ndarray) -> None:
        self._params = params

    def forget(self) -> None:
        """A module has no memory."""

    def step(self) -> bool:
        self.outputs[:] = self._network.live.outputs(self._params, self.inputs[None])[0]
        return bool(np.isfinite(self.inputs).all()) and not np.isnan(self.outputs).any()

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        self.inputs[:] = inputs
        self.step()
        return self.outputs.copy()
