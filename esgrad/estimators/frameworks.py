"""What `surrogate` needs of autograd, JAX and PyTorch.

A framework is used only if the caller has imported it, so none is a dependency.
"""

import sys
from functools import cache
from typing import Any

from esgrad.errors import InputError
from esgrad.estimators.tracing import Function

_ARRAYS = {"torch": "Tensor", "jax": "Array", "autograd.tracer": "Box"}


def framework_of(array: Any) -> str | None:
    """The module of the framework that this array belongs to, if any."""
    loaded = ((name, kind) for name, kind in _ARRAYS.items() if name in sys.modules)
    owners = (name for name, kind in loaded if isinstance(array, getattr(sys.modules[name], kind)))
    return next(owners, None)


def stop_gradient(array: Any) -> Any:
    """The same values, as a constant."""
    match framework_of(array):
        case "torch":
            return array.detach()
        case "jax":
            return sys.modules["jax"].lax.stop_gradient(array)
        case "autograd.tracer":
            return sys.modules["autograd.tracer"].getval(array)
    return array


def constant_like(constant: Any, array: Any) -> Any:
    """`constant` in a form that can multiply `array`."""
    if framework_of(array) == "torch":
        return sys.modules["torch"].as_tensor(constant, dtype=array.dtype, device=array.device)
    return constant


def limit_order(array: Any, order: int) -> Any:
    """Zeros like `array`, whose first `order` derivatives are 0 and whose next raises an error."""
    framework = framework_of(array)
    # torch.compile cannot trace what follows, and its graphs refuse a second derivative themselves.
    if framework is None or (framework == "torch" and sys.modules["torch"].compiler.is_compiling()):
        return 0 * array
    return _zeros(framework, order)(array)


@cache
def _zeros(framework: str, order: int) -> Function:
    make = {"torch": _torch_zeros, "jax": _jax_zeros, "autograd.tracer": _autograd_zeros}
    return make[framework](_zeros(framework, order - 1) if order else _refuse)


def _refuse(_: Any) -> Any:
    raise InputError(
        "a surrogate was differentiated more often than its estimate allows. It has a gradient, "
        "and a Hessian only if the estimate holds second derivatives, as from 'score' with order=2."
    )


def _autograd_zeros(derivative: Function) -> Function:
    from autograd.extend import defjvp, defvjp, primitive

    zeros = primitive(lambda x: 0 * x)
    defvjp(zeros, lambda _, x: lambda g: g * derivative(x))
    defjvp(zeros, lambda g, _, x: g * derivative(x))
    return zeros


def _jax_zeros(derivative: Function) -> Function:
    zeros = sys.modules["jax"].custom_jvp(lambda x: 0 * x)
    zeros.defjvps(lambda g, _, x: g * derivative(x))
    return zeros


def _torch_zeros(derivative: Function) -> Function:
    base: Any = sys.modules["torch"].autograd.Function

    class Zeros(base):
        generate_vmap_rule = True

        @staticmethod
        def forward(x: Any) -> Any:
            return 0 * x

        @staticmethod
        def setup_context(context: Any, inputs: Any, output: Any) -> None:
            context.save_for_backward(*inputs)
            context.save_for_forward(*inputs)

        @staticmethod
        def backward(context: Any, g: Any) -> Any:
            return g * derivative(*context.saved_tensors)

        jvp = backward

    return Zeros.apply
