"""A trained policy: a function from observations to actions."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from esgrad import checks
from esgrad.errors import InputError, brief
from esgrad.policies.actions import ActionHead
from esgrad.policies.network import Network
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.observations import ObservationLayout
from esgrad.storage import State, save_state


@dataclass(frozen=True)
class EnvRecord:
    """The environment that a policy was trained on. It is only text: nothing imports it."""

    name: str
    kwargs: dict[str, Any] = field(default_factory=dict)
    max_episode_steps: int | None = None


class Policy:
    """Call it with an observation to get an action; call `reset` between episodes.

    `load_policy`, `run` and `Reinforce` make policies. `params` is the flat float32 vector.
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

    def reset(self) -> None:
        """Clear a recurrent policy's memory. Other policies have none."""
        self._forward = self.network.start(self.params)

    def __call__(self, observation: Any) -> Any:
        try:
            inputs = self._flatten(observation)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"the policy cannot read the observation {brief(observation)}: "
                f"{type(error).__name__}: {error}"
            ) from None
        if inputs.size != self.network.inputs:
            raise InputError(
                f"the policy takes one observation of {self.network.inputs} numbers, "
                f"got {inputs.size}"
            )
        if self.normalizer is not None:
            inputs = self.normalizer(inputs)
        return self._decode(self._forward(inputs))

    def save(self, path: str | Path) -> None:
        """Write a policy file that `load_policy` opens."""
        save_state(checks.path("path", path), "policy", policy_state(self))

    def __reduce__(self) -> tuple[Any, ...]:
        parts = (self.params, self.network, self.layout, self.head, self.normalizer, self.env)
        return type(self), parts

    def __repr__(self) -> str:
        sizes = (self.network.inputs, *self.network.hidden, self.network.outputs)
        kind = "GRU" if self.network.recurrent else "MLP" if self.network.hidden else "linear"
        return f"Policy({'-'.join(map(str, sizes))} {kind}, {self.network.size:,} parameters)"


def policy_state(policy: Policy) -> State:
    """What a policy file holds."""
    return {
        "params": policy.params,
        "network": asdict(policy.network),
        "observations": asdict(policy.layout),
        "actions": asdict(policy.head),
        "normalizer": policy.normalizer and asdict(policy.normalizer),
        "env": policy.env and asdict(policy.env),
    }
