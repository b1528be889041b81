"""The keys of a preset that are in units of one task's reward, and hold only for that task."""

import warnings
from dataclasses import replace

from esgrad import imports
from esgrad.config.defaults import preset_id
from esgrad.config.keys import REWARDS, Config, Origin
from esgrad.config.schema import shown
from esgrad.rollout.task import Task

_OF_THE_REWARD = (
    *("reward", *REWARDS["gymnasium"]),
    *("stall_steps", "stall_gain", "difficulty", "difficulty_return", "target"),
)


def without_stock_reward_keys(config: Config, task: Task) -> Config:
    """Drops those keys, with a warning, unless the task is known to have the preset's reward."""
    usual = Config()
    dropped = {
        name: value
        for name in _OF_THE_REWARD
        if config.origins.get(name) is Origin.PRESET
        and (value := getattr(config, name)) != getattr(usual, name)
        and value != REWARDS["gymnasium"].get(name)
    }
    if not dropped or not (cause := _difference(config, task)):
        return config
    keys = " ".join(f"{name}={shown(value)}" for name, value in dropped.items())
    warnings.warn(f"{cause}, so these keys of the preset are dropped: {keys}", stacklevel=2)
    return replace(config, **{name: getattr(usual, name) for name in dropped})


def target_note(config: Config, task: Task) -> str | None:
    """A note if the preset's target is kept for a task with other arguments or another limit."""
    if config.target is None or config.origins.get("target") is not Origin.PRESET:
        return None
    if not config.env_kwargs and task.horizon == task.make.limit:
        return None
    changed = "env_kwargs" if config.env_kwargs else "time limit"
    return (
        f"The run stops at the preset's target={config.target:g}, which was set without your "
        f"{changed}. To change that, give another target, or target=null."
    )


def _difference(config: Config, task: Task) -> str | None:
    if (stock := preset_id(config.env)) != config.env:
        return f"{config.env} is not {stock}"
    if not (imports.is_reference(config.env) or task.make.is_stock):
        return f"{config.env} has been registered again"
    wrapper = task.traits.reward.wrapper
    return wrapper and f"{wrapper} may change the reward"
