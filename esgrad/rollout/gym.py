"""The Gymnasium engine: any environment, one episode at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from esgrad.policies.actions import ActionHead
from esgrad.policies.network import Network
from esgrad.policies.observations import ObservationLayout
from esgrad.rollout.engine import Episodes, Outcomes


class EpisodeError(Exception):
    """The environment raised. `index` is the episode's row in the call."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


class GymnasiumEngine:
    """Steps the environments that `make` returns, with a NumPy policy.

    Unless `reuse` is set, every episode gets a new environment. Some remember across `reset`
    (Box2D's worlds do), and an episode's result would then depend on the worker that ran it.
    """

    name = "gymnasium"
    lanes = 1

    def __init__(
        self,
        make: Callable[[], Any],
        network: Network,
        layout: ObservationLayout,
        head: ActionHead,
        horizon: int,
        reuse: bool = False,
    ) -> None:
        self.network, self.head, self.horizon = network, head, horizon
        self._make, self._reuse, self._env = make, reuse, make() if reuse else None
        self._flatten, self._decode = layout.flattener(), head.decoder()

    def run(self, episodes: Episodes) -> Outcomes:
        count, inputs = len(episodes.seeds), self.network.inputs
        keep = episodes.record
        outcomes = Outcomes(
            returns=np.empty(count),
            lengths=np.empty(count, np.int64),
            terminated=np.empty(count, bool),
            last_rewards=np.empty(count),
            moments=np.empty((count, 2, inputs)) if episodes.moments else None,
            observations=np.zeros((count, self.horizon + 1, inputs), np.float32) if keep else None,
            rewards=np.zeros((count, self.horizon), np.float32) if keep else None,
        )
        for index in range(count):
            try:
                env = self._env if self._reuse else self._make()
                try:
                    self._play(env, episodes, index, outcomes)
                finally:
                    if not self._reuse:
                        env.close()  # type: ignore[union-attr]
            except (Exception, SystemExit) as error:
                raise EpisodeError(index) from error
        return outcomes

    def _play(self, env: Any, episodes: Episodes, index: int, outcomes: Outcomes) -> None:
        forward = self.network.start(episodes.params[episodes.member[index]])
        flatten, decode, step = self._flatten, self._decode, env.step
        normalize = episodes.normalizer
        noise = None if episodes.noise is None else episodes.noise[index]
        keep = episodes.moments or episodes.record
        # 0·x is NaN exactly when x is not finite, and one dot product is the cheapest such test.
        probe = np.zeros(self.network.inputs, np.float32).dot

        x = flatten(env.reset(seed=int(episodes.seeds[index]))[0])
        seen, rewards, terminated = [x.copy()], [], False
        with np.errstate(invalid="ignore"):
            sound = probe(x) == 0
            for t in range(self.horizon if sound else 0):
                out = forward(x if normalize is None else normalize(x))
                if noise is not None:
                    out += noise[t]
                observation, reward, terminated, truncated, _ = step(decode(out))
                x = flatten(observation)
                rewards.append(reward)
                if keep:
                    seen.append(x.copy())  # An environment may write into the array it gave out.
                sound = probe(x) == 0 and math.isfinite(reward)
                if terminated or truncated or not sound:
                    break

        length = len(rewards)
        outcomes.returns[index] = math.fsum(rewards) if sound else math.nan
        outcomes.lengths[index] = length
        outcomes.terminated[index] = terminated
        outcomes.last_rewards[index] = rewards[-1] if rewards else 0.0
        if outcomes.moments is not None:
            acted_on = np.array(seen, np.float64)[:length]
            outcomes.moments[index] = acted_on.sum(axis=0), np.square(acted_on).sum(axis=0)
        if outcomes.observations is not None and outcomes.rewards is not None:
            outcomes.observations[index, : length + 1] = seen
            outcomes.rewards[index, :length] = rewards
