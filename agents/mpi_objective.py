"""ES on an objective of your own, over MPI ranks or local cores. Both give the same answer.

mpirun -n 4 python agents/mpi_objective.py
python agents/mpi_objective.py
"""

import numpy as np

import esgrad

TIMES = np.linspace(0, 5, 200)
MEASURED = 2.0 * np.exp(-0.5 * TIMES) * np.cos(1.5 * TIMES)


def fit(x: np.ndarray) -> float:
    """How well an oscillation with this amplitude, damping and frequency explains the data."""
    amplitude, damping, frequency = x
    model = amplitude * np.exp(-damping * TIMES) * np.cos(frequency * TIMES)
    return -float(np.mean((model - MEASURED) ** 2))


es = esgrad.ES([1.0, 1.0, 1.0], sigma=0.02, popsize=64, lr=0.05, lr_decay=0.98)
with esgrad.Evaluator(fit) as evaluate:
    for _ in range(200):
        es.tell(evaluate(es))

if esgrad.is_root():
    for name, value in zip(("amplitude", "damping", "frequency"), es.mean, strict=True):
        print(f"{name}: {value:.6f}")
