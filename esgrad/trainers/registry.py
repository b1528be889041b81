"""The trainer that an algorithm names."""

from importlib import import_module

from esgrad.algorithms.registry import family_of
from esgrad.config.keys import MAX_EPISODES, Config
from esgrad.errors import InputError
from esgrad.trainers.base import Trainer


def trainer_class(config: Config) -> type[Trainer]:
    """The trainer for `config.algo`, after checking that a generation is within the limit."""
    module, _, name = family_of(config.algo).trainer.partition(":")
    kind = getattr(import_module(f"{__package__}.{module}"), name)
    if (episodes := kind.episodes_a_generation(config)) > MAX_EPISODES:
        raise InputError(f"popsize × episodes is {episodes:,}; the limit is {MAX_EPISODES:,}")
    return kind
