"""Opening policy files, ours and estool's."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from esgrad import checks
from esgrad.errors import InputError
from esgrad.policies.actions import SQUASHES, ActionHead
from esgrad.policies.forward import ACTIVATIONS
from esgrad.policies.mlp import MLP
from esgrad.policies.module import ModuleNetwork
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.policy import EnvRecord, Policy, with_network
from esgrad.storage import State, damaged, load_state

MAX_POLICY_BYTES = 2**29
MAX_ESTOOL_BYTES = 2**26

_SHIPPED = Path(__file__).with_name("shipped")
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


def load_policy(
    path: str | Path, *, network: Any = None, network_kwargs: Mapping[str, Any] | None = None
) -> Policy:
    """Open a trained policy. Nothing in the file is unpickled, and it imports no code.

    Args:
        path: A policy file, or a run folder for its last policy. `"walker"` and `"hardcore"` are
            the policies that come with esgrad, unless a file has that name.
        network: For a policy that is a PyTorch module: the function, class or `file.py:Name` that
            made the module, as `train` was given it. Without it, the policy opens but cannot act.
        network_kwargs: Overrides the `network_kwargs` that the file has stored.

    Raises:
        InputError: If the file is missing or damaged, or its weights do not fit `network`.
    """
    path = checks.path("the policy", path)
    if is_shipped(path):
        path = _SHIPPED / f"{path}.npz"
    if path.is_dir():
        path = path / "policy.npz"
    state = load_state(path, "policy", MAX_POLICY_BYTES)
    try:
        policy = policy_from_state(state)
    except _MALFORMED as error:
        raise damaged(path, "policy", error) from None
    return with_code(policy, network, network_kwargs or {}, path)


def with_code(policy: Policy, maker: Any, kwargs: Mapping[str, Any], source: object) -> Policy:
    """The policy with what a user gave as `network` and `network_kwargs`, if anything."""
    if maker is None and not kwargs:
        return policy
    if not isinstance(policy.network, ModuleNetwork):
        raise InputError(f"network= is for a PyTorch module's policy, and {source} is {policy}")
    return with_network(policy, policy.network.with_maker(maker, kwargs, source))


def shipped_names() -> list[str]:
    return sorted(file.stem for file in _SHIPPED.glob("*.npz"))


def is_shipped(path: Path) -> bool:
    return str(path) in shipped_names() and not path.exists()


def policy_from_state(state: State) -> Policy:
    """Raises ValueError, or the like, unless the parts make a policy that runs."""
    fields, layout, head = state["network"], _layout(state["observations"]), _head(state["actions"])
    network = _module(fields, layout) if "module" in fields else _network(fields)
    if (layout.size, head.outputs) != (network.inputs, network.outputs):
        raise ValueError("its network does not fit its observations and actions")
    params = _numbers("params", state["params"], network.size)
    normalizer = None if state["normalizer"] is None else _normalizer(state["normalizer"], layout)
    env = None if state["env"] is None else _env(state["env"])
    return Policy(params, network, layout, head, normalizer, env)


def is_estool(path: Path) -> bool:
    return path.suffix.lower() == ".json" and not path.is_dir()


def read_estool_params(path: Path) -> np.ndarray:
    """The flat parameters of an estool policy: a JSON list whose first item they are."""
    if not path.is_file():
        raise InputError(f"there is no policy file at {path}")
    if path.stat().st_size > MAX_ESTOOL_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_ESTOOL_BYTES // 2**20} MiB")
    try:
        document = json.loads(path.read_bytes())
        if not (isinstance(document, list) and document and isinstance(document[0], list)):
            raise TypeError("it does not start with [[")
        params = _numbers("the parameters", np.array(document[0], float), len(document[0]))
    except OSError as error:
        raise InputError(f"could not read {path}: {error.strerror}") from None
    except _MALFORMED as error:
        raise InputError(
            f"{path} is not an estool policy, a JSON list with the parameters first: {error}"
        ) from None
    return params.astype(np.float32)


def _with_tuples(fields: State) -> dict[str, Any]:
    return {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}


def _numbers(name: str, array: np.ndarray, size: int) -> np.ndarray:
    if array.shape != (size,) or array.dtype.kind not in "fi":
        raise ValueError(f"{name} must be {size} real numbers, got {array.shape} {array.dtype}")
    if not (np.abs(array) <= np.finfo(np.float32).max).all():
        raise ValueError(f"there are NaN or infinite numbers in {name}")
    return array


def _network(fields: State) -> MLP:
    network = MLP(**_with_tuples(fields))
    sizes = (network.inputs, *network.hidden, network.outputs)
    if not _counts(sizes) or (network.recurrent and not network.hidden):
        raise ValueError("its layer sizes are impossible")
    if network.activation not in ACTIVATIONS:
        raise ValueError(f"its activation {network.activation!r} is unknown")
    return network


def _module(fields: State, layout: ObservationLayout) -> ModuleNetwork:
    trained, others = (
        tuple((str(name), tuple(map(int, shape))) for name, shape in fields[part])
        for part in ("trained_shapes", "fixed_shapes")
    )
    name, kwargs, bounds, fixed = (fields[k] for k in ("module", "kwargs", "bounds", "fixed"))
    if not (isinstance(name, str) and isinstance(kwargs, dict)):
        raise TypeError("its module is not a name with arguments")
    if not (bounds.shape == (2, layout.size) and (bounds[0] <= bounds[1]).all()):
        raise ValueError("its observations' bounds are impossible")
    if fixed.shape != (sum(math.prod(shape) for _, shape in others),):
        raise ValueError("its frozen weights do not add up")
    outputs = fields["outputs"]
    return ModuleNetwork(layout, outputs, name, kwargs, bounds, None, trained, others, fixed)


def _layout(fields: State) -> ObservationLayout:
    layout = ObservationLayout(**_with_tuples(fields | {"parts": [*map(_layout, fields["parts"])]}))
    sizes = {
        "array": [layout.size],
        "one_hot": layout.choices,
        "nested": [part.size for part in layout.parts],
    }[layout.kind]
    if not _counts(sizes) or sum(sizes) != layout.size or len(layout.starts) != len(layout.choices):
        raise ValueError("its observations do not add up")
    entries = len(layout.choices) or layout.size
    if layout.shape is not None and not (
        _counts(layout.shape) and math.prod(layout.shape) == entries
    ):
        raise ValueError("its observations' shape is impossible")
    return layout


def _head(fields: State) -> ActionHead:
    head = ActionHead(**_with_tuples(fields))
    if not (
        head.kind in ("box", "discrete", "multi_discrete", "multi_binary")
        and head.squash in SQUASHES
        and np.dtype(head.dtype).kind in "biuf"
        and _counts(head.shape)
        and math.prod(head.shape) == len(head.low)
        and all(low <= high for low, high in zip(head.low, head.high, strict=True))
    ):
        raise ValueError("its actions are not a space")
    return head


def _normalizer(fields: State, layout: ObservationLayout) -> Normalizer:
    count = checks.number("the count of observations", fields["count"], least=0)
    mean = _numbers("normalizer.mean", fields["mean"], layout.size)
    variance = checks.values("normalizer.variance", fields["variance"], layout.size)
    if not (np.isfinite(variance) & (variance >= 0)).all():
        raise ValueError("normalizer.variance is not a variance")
    floor = fields.get("min_variance", Normalizer.min_variance)
    return Normalizer(count, mean, variance, checks.number("min_variance", floor, least=0))


def _env(fields: State) -> EnvRecord:
    env = EnvRecord(**fields)
    kinds = (env.name, str), (env.kwargs, dict), (env.wrappers, list), (env.action_mask, bool)
    if not all(isinstance(*pair) for pair in (*kinds, (env.reuse_env, bool | None))):
        raise TypeError("its environment is not a name with arguments")
    if env.max_episode_steps is not None and not _counts([env.max_episode_steps]):
        raise ValueError("its max_episode_steps is impossible")
    return env


def _counts(values: Iterable[Any]) -> bool:
    return all(type(value) is int and value > 0 for value in values)
