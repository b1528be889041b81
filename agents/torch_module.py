"""Evolving a PyTorch module against a loss that has no gradient: its error rate.

pip install torch
python agents/torch_module.py
"""

import numpy as np
import torch

import esgrad

torch.manual_seed(0)
torch.set_grad_enabled(False)
inputs = torch.randn(512, 2)
labels = inputs[:, 1] > torch.sin(2 * inputs[:, 0])
model = torch.nn.Sequential(torch.nn.Linear(2, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1))
weights = esgrad.Weights(model.eval())


def error_rate(vector: np.ndarray) -> float:
    weights.load(vector)
    return float(((model(inputs)[:, 0] > 0) != labels).float().mean())


start = weights.flatten()
result = esgrad.minimize(error_rate, start, sigma=0.2, lr=0.1, generations=150, vectorized=False)
weights.load(result.x)
print(f"accuracy: {1 - result.fun:.3f}")
