"""A policy as an ONNX model, from the raw observation to the action."""

import io
import logging
import warnings
from contextlib import redirect_stderr
from itertools import count, pairwise
from typing import Any

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

from esgrad.errors import InputError, RunError, brief
from esgrad.policies.actions import ActionHead
from esgrad.policies.mlp import MLP
from esgrad.policies.module import ModuleNetwork
from esgrad.policies.normalizer import CLIP
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.policy import Policy

_OPSET = 18
CHECKED_ROWS = 256
_TOLERANCE, _CLOSE_CALLS = 1e-3, 0.01
"""The error allowed in a continuous action, and the share of discrete ones that may differ."""


class _Graph:
    def __init__(self) -> None:
        self.proto, self._names = onnx.GraphProto(name="policy"), map("esgrad_{}".format, count())

    def __call__(self, op: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        """Adds a node, and gives its output's name. An input is a name or a constant."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        name = name or next(self._names)
        self.proto.node.append(helper.make_node(op, names, [name], **attributes))
        return name

    def _constant(self, value: Any) -> str:
        array = np.asarray(value)
        array = array.astype(np.float32) if array.dtype.kind == "f" else array
        self.proto.initializer.append(numpy_helper.from_array(array, name := next(self._names)))
        return name


def onnx_model(policy: Policy) -> bytes:
    """The file's bytes. Its input is `observation`, float32 `(n, ...)`, and its output `action`."""
    network, layout, head, add = policy.network, policy.layout, policy.head, _Graph()
    if network.recurrent:
        raise InputError("a recurrent policy cannot be exported: the file has no place for memory")
    x = add("Reshape", "observation", [-1, len(layout.choices) or layout.size])
    if layout.kind == "one_hot":
        entries = np.repeat(np.arange(len(layout.choices)), layout.choices)
        values = np.concatenate([*map(np.arange, layout.choices)]) + np.take(layout.starts, entries)
        matches = add("Equal", add("Gather", x, entries, axis=1), values.astype(float))
        x = add("Cast", matches, to=onnx.TensorProto.FLOAT)
    if (scale := policy.normalizer) is not None:
        x = add("Clip", add("Mul", add("Sub", x, scale.shift), scale.gain), -CLIP, CLIP)

    if isinstance(network, MLP):
        model = helper.make_model_gen_version(
            add.proto, opset_imports=[helper.make_opsetid("", _OPSET)]
        )
        for depth, (weights, biases) in enumerate(network.layers(policy.params)):
            x = add("Gemm", add(network.activation.title(), x) if depth else x, weights, biases)
    else:
        assert isinstance(network, ModuleNetwork)
        model = _module_model(network, policy.params)
        add("Identity", x, name=model.graph.input[0].name)
        add.proto.node.extend(model.graph.node)
        add.proto.initializer.extend(model.graph.initializer)
        x = model.graph.output[0].name

    kind = helper.np_dtype_to_tensor_dtype(np.dtype(head.dtype))
    add("Cast", add("Reshape", _action(add, head, x), [-1, *head.shape]), to=kind, name="action")
    shape: Any = "n", *_observation_shape(layout)
    add.proto.input.append(
        helper.make_tensor_value_info("observation", onnx.TensorProto.FLOAT, shape)
    )
    add.proto.output.append(helper.make_tensor_value_info("action", kind, ("n", *head.shape)))
    model.graph.CopyFrom(add.proto)
    model.producer_name = "esgrad"
    return model.SerializeToString()


def checked_difference(policy: Policy, model: bytes) -> float:
    """The largest gap between ONNX Runtime's actions and the policy's. Raises if they disagree."""
    layout, head, rng = policy.layout, policy.head, np.random.default_rng(0)
    rows: np.ndarray = rng.standard_normal((CHECKED_ROWS, layout.size))
    if layout.kind == "one_hot":
        shape = CHECKED_ROWS, len(layout.choices)
        rows = rng.integers(layout.choices, size=shape) + layout.starts
    elif policy.normalizer is not None:
        rows = policy.normalizer.shift + rows / policy.normalizer.gain
    rows = rows.astype(np.float32).reshape(-1, *_observation_shape(layout))
    if layout.kind == "nested":
        layout = ObservationLayout("array", layout.size)
    ours = Policy(policy.params, policy.network, layout, head, policy.normalizer).batch(rows)
    try:
        session = onnxruntime.InferenceSession(model, providers=["CPUExecutionProvider"])
        parts = [session.run(None, {"observation": part})[0] for part in (rows[:1], rows[1:])]
    except Exception as error:
        raise RunError(f"ONNX Runtime cannot run the model: {brief(str(error), 500)}") from None
    gaps = abs(np.concatenate(parts).astype(float) - ours).reshape(CHECKED_ROWS, -1)
    if ours.dtype.kind == "f":
        span = np.where(head.bounded, np.subtract(head.high, head.low), 1)
        agree = (gaps <= _TOLERANCE * np.maximum(span, abs(ours.reshape(gaps.shape)))).all()
    else:
        agree = gaps.any(axis=1).mean() <= _CLOSE_CALLS
    if not agree:
        raise RunError(f"the model's actions differ from the policy's, by up to {gaps.max():.3g}")
    return float(gaps.max())


def _observation_shape(layout: ObservationLayout) -> tuple[int, ...]:
    """A Dict or a Tuple comes flattened. Older policy files do not know their shape."""
    if layout.shape is not None:
        return layout.shape
    return () if len(layout.choices) == 1 else (len(layout.choices) or layout.size,)


def _action(add: _Graph, head: ActionHead, outputs: str) -> str:
    """Adds the nodes that decode `outputs` as `ActionHead` does."""
    if head.kind == "multi_binary":
        return add("Greater", outputs, 0.0)
    if head.kind != "box":
        runs = pairwise(np.cumsum((0, *head.choices)))
        best = [add("ArgMax", add("Slice", outputs, [a], [b], [1]), axis=1) for a, b in runs]
        return add("Add", add("Concat", *best, axis=1), np.array(head.low, np.int64))
    low, high = (np.where(head.bounded, bound, 0.0) for bound in (head.low, head.high))
    action = add("Tanh", outputs) if head.squash == "tanh" else add("Clip", outputs, -1.0, 1.0)
    action = add("Add", add("Mul", action, (high - low) / 2), (high + low) / 2)
    if not head.bounded.all():
        action = add("Where", head.bounded, action, outputs)
    with np.errstate(over="ignore"):
        action = add("Max", action, np.array(head.low, float))
        action = add("Min", action, np.array(head.high, float))
    return action if np.dtype(head.dtype).kind == "f" else add("Round", action)


def _module_model(network: ModuleNetwork, params: np.ndarray) -> onnx.ModelProto:
    """From the flat inputs to the outputs."""
    import torch

    network.live.params[:] = params
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            program: Any = torch.onnx.export(
                network.live.flat,
                (torch.zeros(3, network.inputs),),
                dynamic_shapes=({0: "n"},),
                opset_version=_OPSET,
                verbose=False,
            )
    except Exception as error:
        cause = brief(str(error.__cause__ or error).partition("\n")[0], 500)
        raise InputError(f"PyTorch cannot export network={network.name}: {cause}") from None
    return program.model_proto
