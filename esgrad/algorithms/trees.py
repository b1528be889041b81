"""Walking a model: nested containers, with arrays and PyTorch's and NNX's modules at the leaves.

A framework is used only if the caller has imported it, so none is a dependency.
"""

import copy
import dataclasses
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np


def is_a(value: Any, module: str, kind: str) -> bool:
    """`isinstance` for a class in a module that need not be installed."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def is_nnx(value: Any) -> bool:
    """Whether it is a variable of Flax NNX, or a module with any: a graph, and no mere tree."""
    if not is_a(value, "flax.nnx", "Pytree"):
        return is_a(value, "flax.nnx", "Variable")
    nnx = sys.modules["flax.nnx"]
    return any(isinstance(part, nnx.Variable) for _, part in nnx.iter_graph(value))


def nnx_variables(module: Any) -> dict[str, Any]:
    """By name, in NNX's order. The further names of tied ones, which NNX omits, come last."""
    nnx = sys.modules["flax.nnx"]
    parts = {".".join(map(str, path)): part for path, part in nnx.iter_graph(module)}

    def add(name: str, node: Any, above: tuple[int, ...]) -> None:
        parts.setdefault(name, node)
        children = vars(node) if isinstance(node, nnx.Pytree) else node
        if isinstance(children, list | tuple):
            children = dict(enumerate(children))
        if isinstance(children, dict) and id(node) not in above:  # A layer may know its parent.
            for key, child in children.items():
                add(dotted(name, key), child, (*above, id(node)))

    add("", module, ())
    return {name: part for name, part in parts.items() if isinstance(part, nnx.Variable)}


def is_float(leaf: Any) -> bool:
    """Whether it is a real floating-point number, or an array of them in any framework."""
    return isinstance(leaf, float) or "float" in str(getattr(leaf, "dtype", ""))


def to_numpy(array: Any) -> np.ndarray:
    """Any framework's array in float64."""
    return np.asarray(array.detach().cpu().double() if hasattr(array, "detach") else array, float)


def same_sequence(like: list | tuple, items: Iterable[Any]) -> Any:
    """`items` in the type of `like`, which may be a named tuple."""
    return type(like)(*items) if hasattr(like, "_fields") else type(like)(items)


def dotted(name: str, key: Any) -> str:
    """The name of a child: the keys, indices and attributes that lead to it, joined by dots."""
    return f"{name}.{key}" if name else str(key)


def map_leaves(change: Callable[[str, Any], Any], node: Any, name: str = "") -> Any:
    """The same containers around change(name, leaf). Dicts are visited by sorted key.

    What is kept beside a model to train it, such as Adam's moments, is passed over.
    """

    def visit(key: Any, child: Any) -> Any:
        return map_leaves(change, child, dotted(name, key))

    if is_a(node, "torch.nn", "Module") or is_nnx(node):
        return change(name, node)
    if is_a(node, "flax.training.train_state", "TrainState") or is_a(
        node, "flax.nnx", "TrainState"
    ):
        return node.replace(params=visit("params", node.params))
    if type(node).__module__.startswith("optax.") and "State" in type(node).__name__:
        return node
    if isinstance(node, Mapping) and (isinstance(node, dict) or not _is_jax_container(node)):
        changed = {key: visit(key, node[key]) for key in sorted(node, key=_key_order)}
        rebuilt = copy.copy(node) if isinstance(node, dict) else {}
        rebuilt.update({key: changed[key] for key in node})
        return rebuilt
    if isinstance(node, list | tuple):
        keys = getattr(node, "_fields", range(len(node)))
        return same_sequence(node, list(map(visit, keys, node)))
    if _is_jax_container(node):
        jax = sys.modules["jax"].tree_util
        return jax.tree_map_with_path(
            lambda keys, child: visit(jax.keystr(keys, simple=True), child),
            node,
            is_leaf=lambda child: child is not node,
        )
    if dataclasses.is_dataclass(node) and not isinstance(node, type):
        instance = copy.copy(node)
        for field in dataclasses.fields(node):  # Not `replace`, which would run __post_init__.
            object.__setattr__(instance, field.name, visit(field.name, getattr(node, field.name)))
        return instance
    return change(name, node)


def _is_jax_container(node: Any) -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and node is not None and not jax.tree_util.all_leaves([node])


def _key_order(key: Any) -> tuple[bool, Any]:
    return (False, key) if isinstance(key, int) else (True, str(key))
