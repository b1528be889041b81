"""A trained policy: a function from observations to actions."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad import checks
from esgrad.errors import InputError, brief
from esgrad.policies.actions import ActionHead
from esgrad.policies.masks import mask_offsets
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.observations import ObservationLayout
from esgrad.policies.protocol import Actor, Network
from esgrad.storage import State, save_state

_UNREADABLE = (LookupError, TypeError, ValueError)


@dataclass(frozen=True)
class EnvRecord:
    """The environment that a policy was trained on. It is only text: nothing imports it."""

    name: str
    kwargs: dict[str, Any] = field(default_factory=dict)
    max_episode_steps: int | None = None
    wrappers: list[Any] = field(default_factory=list)
    reuse_env: bool | None = None
    action_mask: bool = False


class Policy:
    """A trained, deterministic policy: call it with an observation to get an action.

    It normalises the observation as in training, runs the network, and maps the outputs into the
    action space. Get one from `load_policy`, from the result of `run`, or from an agent.

    Example:
        ```python
        policy = esgrad.load_policy("walker")
        action = policy(np.zeros(24))
        actions = policy.batch(np.zeros((8, 24)))
        ```

    Attributes:
        params: The network's parameters, as one flat float32 vector.
    """

    def __init__(
        self,
        params: np.ndarray,
        network: Network,
        layout: ObservationLayout,
        head: ActionHead,
        normalizer: Normalizer | None = None,
        env: EnvRecord | None = None,
    ) -> None:
        self.params = np.array(params, np.float32)
        self.network, self.layout, self.head = network, layout, head
        self.normalizer, self.env = normalizer, env
        self._flatten, self._decode = layout.flattener(), head.decoder()
        self.reset()

    def reset(self, where: ArrayLike | None = None) -> None:
        """Clear a recurrent policy's hidden state, between episodes. Other policies have none.

        Args:
            where: A boolean for each row of `batch`, to clear only some rows.
        """
        if where is None:
            self._forward = self.network.start(self.params)
            self._rows: list[Actor] = []
        elif self._rows:
            if np.shape(where) != (len(self._rows),):
                raise InputError(f"where must be {len(self._rows)} flags, got {brief(where)}")
            for row in np.flatnonzero(where):
                self._rows[row].forget()

    def __call__(self, observation: Any, mask: Any = None) -> Any:
        """The action for one observation.

        Args:
            observation: As the environment returns it.
            mask: For discrete actions, a boolean for each choice: true where it is allowed.
        """
        try:
            inputs = self._flatten(observation)
        except _UNREADABLE as error:
            raise InputError(
                f"the policy cannot read the observation {brief(observation)}: "
                f"{type(error).__name__}: {error}. For several at once, call policy.batch."
            ) from None
        if self.normalizer is not None:
            inputs = self.normalizer(inputs)
        return self._act(self._forward(inputs), mask)

    def batch(self, observations: Any, masks: Any = None) -> np.ndarray:
        """The actions for n observations, as an array `(n, *action shape)`.

        A recurrent policy keeps a hidden state for each row.

        Args:
            observations: A list of observations, or a batch as a vector environment returns it.
            masks: An action mask, or None, for each observation.
        """
        try:
            inputs = self.layout.flatten_batch(observations)
        except _UNREADABLE as error:
            raise InputError(
                f"the policy cannot read the batch {brief(observations)}: "
                f"{type(error).__name__}: {error}"
            ) from None
        masks = [None] * len(inputs) if masks is None else masks
        if len(masks) != len(inputs):
            raise InputError(f"{len(inputs)} observations need as many masks, got {len(masks)}")
        if self.normalizer is not None:
            inputs = self.normalizer(inputs)
        actions = [*map(self._act, self._batch_outputs(inputs), masks)]
        return np.array(actions, self.head.dtype).reshape(len(inputs), *self.head.shape)

    def _batch_outputs(self, inputs: np.ndarray) -> Iterable[np.ndarray]:
        if not self.network.recurrent:
            return self.network.activations(self.params, inputs)[-1]
        self._rows = self._rows or [self.network.start(self.params) for _ in inputs]
        if len(self._rows) != len(inputs):
            raise InputError(
                f"the policy remembers {len(self._rows)} episodes, and the batch has "
                f"{len(inputs)}. Call reset() first."
            )
        return [forward(row) for forward, row in zip(self._rows, inputs, strict=True)]

    def _act(self, outputs: np.ndarray, mask: Any) -> Any:
        if mask is not None:
            try:
                outputs = outputs + mask_offsets(self.head, mask)
            except ValueError as error:
                raise InputError(str(error)) from None
        return self._decode(outputs)

    def save(self, path: str | Path) -> None:
        """Write a policy file that `load_policy` opens."""
        save_state(checks.path("path", path), "policy", policy_state(self))

    def __reduce__(self) -> tuple[Any, ...]:
        parts = (self.params, self.network, self.layout, self.head, self.normalizer, self.env)
        return type(self), parts

    def __repr__(self) -> str:
        return f"Policy({self.network}, {self.network.size:,} parameters)"


def policy_state(policy: Policy) -> State:
    """What a policy file holds."""
    return {
        "params": policy.params,
        "network": policy.network.state(),
        "observations": asdict(policy.layout),
        "actions": asdict(policy.head),
        "normalizer": policy.normalizer and policy.normalizer.state(),
        "env": policy.env and asdict(policy.env),
    }


def with_network(policy: Policy, network: Network) -> Policy:
    return Policy(policy.params, network, policy.layout, policy.head, policy.normalizer, policy.env)
