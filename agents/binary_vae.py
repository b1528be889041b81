"""A variational autoencoder with binary latents, which backpropagation cannot pass through.

pip install torch
python agents/binary_vae.py

Each image has its own row of logits, so one call of `gradient` serves the whole batch.
"""

import numpy as np
import torch
from torch.distributions import Bernoulli, kl_divergence

import esgrad

SIDE, LATENTS, BATCH = 4, 12, 64

torch.manual_seed(0)
rng = np.random.default_rng(0)
encoder = torch.nn.Sequential(
    torch.nn.Linear(SIDE**2, 64), torch.nn.ReLU(), torch.nn.Linear(64, LATENTS)
)
decoder = torch.nn.Sequential(
    torch.nn.Linear(LATENTS, 64), torch.nn.ReLU(), torch.nn.Linear(64, SIDE**2)
)
prior = torch.zeros(LATENTS, requires_grad=True)
optimizer = torch.optim.Adam([*encoder.parameters(), *decoder.parameters(), prior], lr=0.01)


def bars(count: int) -> torch.Tensor:
    """Images in which each row and each column is lit with probability 1/4."""
    rows, columns = torch.rand(2, count, SIDE) < 0.25
    return (rows[:, :, None] | columns[:, None, :]).flatten(1).float()


def elbo(images: torch.Tensor) -> torch.Tensor:
    """The evidence lower bound, as a mean over the images, with a gradient for every weight."""

    def log_likelihood(z: np.ndarray | torch.Tensor) -> torch.Tensor:  # (n, B, LATENTS) -> (n, B)
        return Bernoulli(logits=decoder(torch.as_tensor(z).float())).log_prob(images).sum(-1)

    logits = encoder(images)
    with torch.no_grad():
        latents = esgrad.Bernoulli(logits=esgrad.detach(logits))
        estimate = esgrad.gradient(log_likelihood, latents, "mvd", n=2 * LATENTS, seed=rng)
    posterior = Bernoulli(logits=logits)
    total = log_likelihood(posterior.sample()).sum()  # It trains the decoder.
    total += esgrad.surrogate(estimate, logits=logits)  # It is 0, and trains the encoder.
    total -= kl_divergence(posterior, Bernoulli(logits=prior.expand_as(logits))).sum()
    return total / len(images)


for _ in range(800):
    optimizer.zero_grad()
    (-elbo(bars(BATCH))).backward()
    optimizer.step()

# Independent pixels reach -11.0, and the best possible model -4.5.
print(f"elbo: {elbo(bars(2000)).item():.2f}")
