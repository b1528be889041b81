"""REINFORCE with a PyTorch policy and optimiser, and any of esgrad's action estimators.

python agents/torch_reinforce.py
python agents/torch_reinforce.py Pendulum-v1 trrg
"""

import sys

import gymnasium
import numpy as np
import torch

import esgrad

SETTINGS = {
    "CartPole-v1": (40, {}),
    "Pendulum-v1": (200, {"sigma": 1.0, "gamma": 0.95}),
}
name = sys.argv[1] if len(sys.argv) > 1 else "CartPole-v1"
estimator = sys.argv[2] if len(sys.argv) > 2 else "glr"
generations, settings = SETTINGS[name]

envs = [gymnasium.make(name) for _ in range(16)]
spaces = envs[0].observation_space, envs[0].action_space
agent = esgrad.PolicyGradient(*spaces, estimator, popsize=len(envs), baseline="value", **settings)

torch.manual_seed(0)
torch.set_num_threads(1)
network = torch.nn.Sequential(
    torch.nn.Linear(gymnasium.spaces.flatdim(spaces[0]), 32),
    torch.nn.Tanh(),
    torch.nn.Linear(32, agent.outputs),
)
optimizer = torch.optim.Adam(network.parameters(), lr=0.01)


@torch.no_grad()
def play(episodes: list) -> None:
    """Side by side, so that the network is called once a step for all of them."""
    seen = {i: envs[i].reset(seed=episode.seed)[0] for i, episode in enumerate(episodes)}
    while seen:
        outputs = network(torch.as_tensor(np.array(list(seen.values())))).numpy()
        for i, own in zip(list(seen), outputs, strict=True):
            seen[i], reward, terminated, truncated, _ = envs[i].step(episodes[i].act(seen[i], own))
            episodes[i].record(seen[i], reward, terminated)
            if terminated or truncated:
                del seen[i]


@torch.no_grad()
def score(env: gymnasium.Env, seed: int) -> float:
    """The return of an episode without exploration."""
    (observation, _), total, over = env.reset(seed=seed), 0.0, False
    while not over:
        action = agent.best_action(network(torch.as_tensor(observation)))
        observation, reward, terminated, truncated, _ = env.step(action)
        total, over = total + float(reward), terminated or truncated
    return total


for _ in range(generations):
    episodes = agent.ask()
    play(episodes)
    steps = agent.tell(episodes)
    optimizer.zero_grad()
    steps.loss(network(torch.as_tensor(steps.observations))).backward()
    optimizer.step()

print(f"return: {np.mean([score(envs[0], seed) for seed in range(20)]):.1f}")
