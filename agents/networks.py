"""PyTorch networks for `network=`.

pip install torch
python -m esgrad.train env=BipedalWalker network=agents/networks.py:mlp
python -m esgrad.train env=envs/catch.py:Catch algo=ppo network=agents/networks.py:conv
"""

from gymnasium.spaces import Box
from torch import nn


def mlp(observation_space: Box, outputs: int, width: int = 64) -> nn.Module:
    return nn.Sequential(
        nn.Linear(observation_space.shape[0], width),
        nn.Tanh(),
        nn.Linear(width, width),
        nn.Tanh(),
        nn.Linear(width, outputs),
    )


def conv(observation_space: Box, outputs: int, channels: int = 8) -> nn.Module:
    """For images of the shape (channels, height, width)."""
    return nn.Sequential(
        nn.Conv2d(observation_space.shape[0], channels, 3, stride=2, padding=1),
        nn.ReLU(),
        nn.Flatten(),
        nn.LazyLinear(64),
        nn.ReLU(),
        nn.Linear(64, outputs),
    )
