"""An agent with a policy of its own, trained by ask and tell.

python agents/ask_tell.py
"""

import gymnasium
import numpy as np

import esgrad

env = gymnasium.make("CartPole-v1")
TEMPLATE = {"weights": np.zeros(4), "threshold": np.zeros(())}


def play(vector: np.ndarray, seed: int) -> float:
    """Push right whenever a weighted sum of the observation passes a threshold."""
    policy = esgrad.unflatten(vector, TEMPLATE)
    observation, _ = env.reset(seed=seed)
    total, done = 0.0, False
    while not done:
        action = int(observation @ policy["weights"] > policy["threshold"])
        observation, reward, terminated, truncated, _ = env.step(action)
        total, done = total + float(reward), terminated or truncated
    return total


es = esgrad.ES(esgrad.flatten(TEMPLATE), sigma=0.1, estimator="trrg", popsize=32, lr=0.05)
for _ in range(25):
    # Both candidates of a pair get one seed (common random numbers), so its noise cancels.
    es.tell([play(x, int(seed)) for x, seed in zip(es.ask(), es.seeds, strict=True)])

print(f"return: {np.mean([play(es.mean, seed) for seed in range(10)]):.1f}")
