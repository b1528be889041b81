"""What tests give as `network=`."""

import torch
from torch import nn


def mlp(space, outputs, hidden=(6,), activation="Tanh"):
    layers, inputs = [], space.shape[0]
    for units in hidden:
        layers += [nn.Linear(inputs, units), getattr(nn, activation)()]
        inputs = units
    return nn.Sequential(*layers, nn.Linear(inputs, outputs))


class Partly(nn.Module):
    """With a frozen layer, a buffer and a weight that goes unused."""

    def __init__(self, space, outputs, first=16, second=32):
        super().__init__()
        self.features = nn.Linear(space.shape[0], first).requires_grad_(False)
        self.register_buffer("scale", torch.rand(first))
        self.unused = nn.Parameter(torch.ones(1))
        self.rest = nn.Sequential(
            nn.Linear(first, second), nn.LayerNorm(second), nn.SiLU(), nn.Linear(second, outputs)
        )

    def forward(self, x):
        return self.rest(self.features(x.mul_(2)) * self.scale)


class Branching(nn.Linear):
    """`vmap` cannot follow a branch on a value."""

    def __init__(self, space, outputs):
        super().__init__(space.shape[0], outputs)

    def forward(self, x):
        return super().forward(x if x.abs().max() < 1e9 else 0 * x)


class Listed(nn.Linear):
    """It reaches its bias through a plain list, in which `vmap` cannot replace it."""

    def __init__(self, space, outputs):
        super().__init__(space.shape[0], outputs)
        self.biases = [self.bias]

    def forward(self, x):
        return x @ self.weight.T + self.biases[0]


class Parts(nn.Module):
    """For `Seeing`."""

    def __init__(self, space, outputs):
        super().__init__()
        assert space["image"].shape == (1, 3, 4) and space["image"].high.max() == 255
        assert [part.shape for part in space["rest"]] == [(3,), (2, 2)]
        self.space = space
        self.conv, self.last = nn.Conv2d(1, 2, 2), nn.LazyLinear(outputs)

    def forward(self, x):
        choice, matrix = x["rest"]
        seen = self.conv(x["image"] / 255).flatten(1)
        return self.last(torch.cat([seen, choice, matrix[:, 0] - matrix[:, 1]], dim=1))


class _Applying(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


def ending_in(space, outputs, last):
    trained = nn.BatchNorm1d(outputs)
    trained(torch.randn(9, outputs))
    layer = {
        "wide": nn.Linear(outputs, outputs + 1),
        "dropout": nn.Dropout(0.5),
        "batch_norm": nn.BatchNorm1d(outputs),
        "trained_batch_norm": trained,
        "noise": _Applying(lambda x: x + torch.randn_like(x)),
        "centring": _Applying(lambda x: x - x.mean(0)),
        "pair": _Applying(lambda x: (x, x)),
        "squeeze": _Applying(lambda x: x.squeeze(0)),
        "mismatch": nn.Linear(99, outputs),
        "nan": _Applying(lambda x: x * torch.nan),
    }[last]
    return nn.Sequential(nn.Linear(space.shape[0], outputs), layer)


def frozen(space, outputs):
    return mlp(space, outputs).requires_grad_(False)


def nothing(space, outputs):
    return None
