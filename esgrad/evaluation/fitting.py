"""Opening a stored policy for a task, which it must fit."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from esgrad.config.schema import shown
from esgrad.config.stored import is_object_name, stored_config
from esgrad.errors import InputError, brief
from esgrad.policies.actions import ActionHead
from esgrad.policies.file import is_estool, load_policy, read_estool_params, with_code
from esgrad.policies.module import ModuleNetwork
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.policy import Policy
from esgrad.rollout.task import Task

ESTOOL_LAYERS = ((40, 40), (10,), ())


def open_policy(
    path: Path,
    task: Task,
    hidden: tuple[int, ...] | None,
    likely: Sequence[tuple[int, ...]] = ESTOOL_LAYERS,
) -> Policy:
    """A policy of ours or of estool's, after checking that it fits.

    estool's files do not hold their layers. Without `hidden`, the `likely` ones are tried.
    """
    if not is_estool(path):
        return fitted(load_policy(path), path, task)
    params = read_estool_params(path)
    networks = [*map(task.network, dict.fromkeys(likely if hidden is None else [hidden]))]
    for network in networks:
        if network.size == params.size:
            return Policy(params, network, task.layout, replace(task.head, squash="tanh"))
    needs = ", ".join(f"{network.size} with hidden={shown(network.hidden)}" for network in networks)
    raise InputError(
        f"{path} has {params.size} parameters, and {task.name} needs {needs}. "
        "Check env= and hidden=."
    )


def runnable_policy(source: Path | Policy, network: Any, kwargs: Mapping[str, Any]) -> Policy:
    """The policy, with its PyTorch module's code if it has one.

    That code is named by the caller or by a run folder's config, never by the policy file.
    """
    if isinstance(source, Policy):
        return with_code(source, network, kwargs, "the policy")
    policy = load_policy(source)
    if isinstance(stored := policy.network, ModuleNetwork):
        if (source / "config.yaml").is_file():
            config = stored_config(source)
            if (config.network, config.network_kwargs) == (stored.name, stored.kwargs):
                kwargs = {**stored.kwargs, **kwargs}
                network = network or (None if is_object_name(stored.name) else stored.name)
        if network is None:
            raise InputError(f"{source} {stored.needs_code}")
    return with_code(policy, network, kwargs, source)


def fitted(policy: Policy, path: Path | str, task: Task) -> Policy:
    """`policy`, with actions in the task's own shape and type, if it fits the task."""

    def actions(head: ActionHead) -> tuple[str, list[float], list[float]]:
        return head.kind, list(head.low), list(head.high)

    def describe(subject: Policy | Task) -> str:
        kind, low, high = actions(subject.head)
        shape = subject.layout.shape or ()
        shaped = f" of shape {shape}" if len(shape) > 1 else ""
        return (
            f"{subject.layout.size} observations{shaped} and {kind} actions "
            f"from {brief(low, 60)} to {brief(high, 60)}"
        )

    if policy.layout != task.layout or actions(policy.head) != actions(task.head):
        other = " Their spaces differ in detail." if describe(policy) == describe(task) else ""
        raise InputError(
            f"{path} does not fit {task.name}: the policy has {describe(policy)}, and the "
            f"environment has {describe(task)}.{other}"
        )
    _check_shapes(policy, path, task)
    head = replace(task.head, squash=policy.head.squash)
    return Policy(policy.params, policy.network, task.layout, head, policy.normalizer, policy.env)


def _check_shapes(policy: Policy, path: Path | str, task: Task) -> None:
    """As many numbers in another shape are other numbers, unless one is the other flattened."""
    trained, present = (
        dict(_shapes(each.layout, "observations"), actions=each.head.shape)
        for each in (policy, task)
    )
    for part, old in trained.items():
        new = present[part]
        old_axes, new_axes = ([size for size in shape if size > 1] for shape in (old, new))
        if old_axes == new_axes:
            continue
        shapes = f"the policy's {part} have the shape {old}, and the environment's have {new}"
        if min(len(old_axes), len(new_axes)) > 1:
            raise InputError(f"{path} does not fit {task.name}: {shapes}.")
        warnings.warn(f"{shapes}. One is taken to be the other, flattened.", stacklevel=2)


def _shapes(layout: ObservationLayout, name: str) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Those that are known, of each part."""
    if layout.shape is not None:
        yield name, layout.shape
    for key, part in zip(layout.keys, layout.parts, strict=True):
        yield from _shapes(part, f"{name}[{key!r}]")
