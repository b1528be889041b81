"""Episodes without esgrad: a Gymnasium and NumPy loop, and EnvPool with a batched policy."""

from collections.abc import Sequence
from dataclasses import dataclass

import gymnasium
import numpy as np

from benchmarks.timing import Timing, timed
from esgrad.policies.forward import Layer
from esgrad.policies.normalizer import CLIP, Normalizer


@dataclass(frozen=True)
class Episode:
    """A seed, and the float32 tanh network that plays it."""

    seed: int
    layers: list[Layer]
    normalizer: Normalizer | None = None


def plain_loop(env_id: str, episodes: Sequence[Episode]) -> Timing:
    """One environment, made before the clock starts, and reset for each episode."""
    with gymnasium.make(env_id, disable_env_checker=True) as env:
        return timed(lambda: sum(play(env, episode)[1] for episode in episodes))


def play(env: gymnasium.Env, episode: Episode) -> tuple[float, int]:
    """The return and the length."""
    *body, (last_weights, last_biases) = episode.layers
    normalizer = episode.normalizer
    discrete = isinstance(env.action_space, gymnasium.spaces.Discrete)
    x, _ = env.reset(seed=episode.seed)
    total, steps = 0.0, 0
    while True:
        if normalizer is not None:
            x = normalizer(x)
        for weights, biases in body:
            x = np.tanh(x.dot(weights) + biases)
        out = x.dot(last_weights) + last_biases
        x, reward, terminated, truncated, _ = env.step(
            int(out.argmax()) if discrete else np.tanh(out)
        )
        total, steps = total + float(reward), steps + 1
        if terminated or truncated:
            return total, steps


def env_pool(env_id: str, episodes: Sequence[Episode]) -> Timing:
    """All episodes in one batch, from which each is dropped as it ends. For actions in [−1, 1].

    EnvPool has its own random numbers, so a seed means another terrain than in Gymnasium.
    """
    import envpool

    pool = envpool.make_gymnasium(
        env_id, num_envs=len(episodes), num_threads=1, seed=episodes[0].seed % 2**30
    )
    policy = BatchedPolicy(episodes)

    def play_all() -> int:
        observations, info = pool.reset()
        live, steps = info["env_id"], 0
        while live.size:
            observations, _, terminated, truncated, info = pool.step(policy(observations), live)
            steps += live.size
            if (ended := terminated | truncated).any():
                assert (info["env_id"] == live).all(), "EnvPool answered in another order"
                live, observations = live[~ended], observations[~ended]
                policy.keep(~ended)
        return steps

    try:
        return timed(play_all)
    finally:
        pool.close()


class BatchedPolicy:
    """From `(E, inputs)` to `(E, outputs)` in one product a layer, whoever plays each episode."""

    def __init__(self, episodes: Sequence[Episode]) -> None:
        first = episodes[0]
        self._shared = all(episode.layers is first.layers for episode in episodes)
        self._layers = first.layers
        if not self._shared:
            self._layers = [
                (np.stack([w for w, _ in layer]), np.stack([b for _, b in layer]))
                for layer in zip(*(episode.layers for episode in episodes), strict=True)
            ]
        normalizers = [episode.normalizer for episode in episodes if episode.normalizer]
        self._shift = np.array([normalizer.shift for normalizer in normalizers])
        self._gain = np.array([normalizer.gain for normalizer in normalizers])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self._shift.size:
            x = np.minimum(np.maximum((x - self._shift) * self._gain, -CLIP), CLIP)
        for weights, biases in self._layers:
            x = np.tanh((x @ weights if self._shared else (x[:, None] @ weights)[:, 0]) + biases)
        return x

    def keep(self, rows: np.ndarray) -> None:
        """Go on with the episodes of an `(E,)` mask."""
        if self._shift.size:
            self._shift, self._gain = self._shift[rows], self._gain[rows]
        if not self._shared:
            self._layers = [(weights[rows], biases[rows]) for weights, biases in self._layers]
