"""The policy file, and estool's JSON policies."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from esgrad.errors import InputError
from esgrad.policies.actions import ActionHead
from esgrad.policies.network import Network
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.policy import EnvRecord, Policy
from esgrad.storage import State, damaged, load_state, save_state

MAX_POLICY_BYTES = 2**29


def load_policy(path: str | Path) -> Policy:
    """Open a policy file, or the last policy of a run folder. Nothing is unpickled or imported.

    Unless a file has that name, `"walker"` is the trained BipedalWalker that comes with esgrad.
    """
    path = Path(path).expanduser()
    if str(path) == "walker" and not path.exists():
        path = Path(__file__).with_name("walker.npz")
    if path.is_dir():
        path = path / "policy.npz"
    state = load_state(path, "policy", MAX_POLICY_BYTES)
    try:
        return policy_from_state(state)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise damaged(path, "policy", error) from None


def save_policy(policy: Policy, path: Path) -> None:
    save_state(path, "policy", policy_state(policy))


def policy_state(policy: Policy) -> State:
    return {
        "params": policy.params,
        "network": asdict(policy.network),
        "observations": asdict(policy.layout),
        "actions": asdict(policy.head),
        "normalizer": policy.normalizer and asdict(policy.normalizer),
        "env": policy.env and asdict(policy.env),
    }


def policy_from_state(state: State) -> Policy:
    network = Network(**_with_tuples(state["network"]))
    layout, head = _layout(state["observations"]), ActionHead(**_with_tuples(state["actions"]))
    normalizer = state["normalizer"] and Normalizer(**state["normalizer"])
    params = state["params"]
    if params.shape != (network.size,):
        raise ValueError(f"its network needs {network.size} params, and it has {params.shape}")
    if (layout.size, head.outputs) != (network.inputs, network.outputs):
        raise ValueError("its network does not fit its observations and actions")
    statistics = [normalizer.mean, normalizer.variance] if normalizer else []
    if any(values.shape != (network.inputs,) for values in statistics):
        raise ValueError("its observation statistics do not fit its network")
    if not all(np.isfinite(values).all() for values in [params, *statistics]):
        raise ValueError("it holds NaN or infinite numbers")
    env = state["env"] and EnvRecord(**state["env"])
    return Policy(params, network, layout, head, normalizer, env)


def read_estool_params(path: Path) -> np.ndarray:
    """The flat parameters of an estool policy: a JSON list whose first item they are."""
    if not path.is_file():
        raise InputError(f"there is no policy file at {path}")
    if path.stat().st_size > MAX_POLICY_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_POLICY_BYTES // 2**20} MiB")
    try:
        params = np.array(json.loads(path.read_bytes())[0], np.float32)
        if params.ndim != 1 or not np.isfinite(params).all():
            raise ValueError("that item is not a list of finite numbers")
    except (IndexError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not an estool policy, a JSON list with the parameters first: {error}"
        ) from None
    return params


def _with_tuples(fields: State) -> dict[str, Any]:
    return {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}


def _layout(fields: State) -> ObservationLayout:
    return ObservationLayout(**_with_tuples(fields | {"parts": [*map(_layout, fields["parts"])]}))
