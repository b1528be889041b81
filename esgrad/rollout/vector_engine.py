"""Whole episodes on someone else's vector environment, for evaluations and scores."""

import numpy as np

from esgrad.policies.policy import Policy
from esgrad.policies.protocol import Network
from esgrad.rollout import generators
from esgrad.rollout.engine import Episodes, Outcomes
from esgrad.rollout.task import Task
from esgrad.rollout.vector_env import VectorEnvs


class VectorEngine:
    """It stands in for the Gymnasium engine, and runs one policy at a time.

    Each round resets all the environments, and counts only the first episode of each. Counting
    whichever end first would favour short episodes. A round has the seed of its first episode, from
    which Gymnasium counts up.
    """

    may_hang = False
    lanes = 2**24
    """So all the episodes come to this process, in one call."""

    def __init__(self, task: Task, network: Network) -> None:
        self._task, self.network, self.horizon = task, network, task.horizon

    def run(self, episodes: Episodes) -> Outcomes:
        task, (params,) = self._task, episodes.params
        policy = Policy(params, self.network, task.layout, task.head, episodes.normalizer)
        with generators.globals_restored(), np.errstate(invalid="ignore", over="ignore"):
            envs = task.open()
            firsts = range(0, len(episodes.seeds), envs.num_envs)
            rounds = (episodes.seeds[first : first + envs.num_envs] for first in firsts)
            return Outcomes.join([self._round(envs, policy, seeds) for seeds in rounds])

    def _round(self, envs: VectorEnvs, policy: Policy, seeds: np.ndarray) -> Outcomes:
        count, layout = len(seeds), self._task.layout
        returns, last_rewards = np.zeros((2, envs.num_envs))
        lengths, fell = np.zeros(envs.num_envs, np.int64), np.zeros(envs.num_envs, bool)
        live = np.arange(envs.num_envs) < count
        envs.reset(int(seeds[0]))
        policy.reset()
        for _ in range(self.horizon):
            observations, masks = envs.observe()
            inputs = layout.flatten_batch(observations)
            returns[live & ~np.isfinite(inputs).all(axis=1)] = np.nan
            _, rewards, terminated, truncated, _ = envs.step(policy.batch(observations, masks))
            last_rewards[live], fell[live] = np.asarray(rewards)[live], np.asarray(terminated)[live]
            returns[live] += last_rewards[live]
            lengths += live
            live &= np.isfinite(returns) & ~np.logical_or(terminated, truncated)
            if not live.any():
                break
        returns[~np.isfinite(returns)] = np.nan
        return Outcomes(returns[:count], lengths[:count], fell[:count], last_rewards[:count])
