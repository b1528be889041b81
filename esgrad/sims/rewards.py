"""The parts of a task's reward that training may weigh differently."""

from dataclasses import dataclass, fields
from typing import Any, Self

from esgrad import checks
from esgrad.errors import InputError, brief, unknown


@dataclass(frozen=True)
class RewardTerms:
    """None where the task has no such term, or has not said so."""

    fall_penalty: float | None = None
    """A fall terminates the episode, and its last reward is minus this."""
    finish_return: float | None = None
    """An episode without a fall has finished the task if its return is above this."""
    survival_bonus: float | None = None
    """A reward for every step, except one that terminates the episode."""

    @classmethod
    def of(cls, declared: Any) -> Self:
        """From an environment's `metadata["reward_terms"]`."""
        if not isinstance(declared, dict):
            raise InputError(f'metadata["reward_terms"] must be a dict, got {brief(declared)}')
        names = [field.name for field in fields(cls)]
        for name in declared.keys() - names:
            raise unknown("reward term", name, names)
        return cls(**{name: checks.number(name, value) for name, value in declared.items()})
