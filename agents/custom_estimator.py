"""One small class, used unchanged by `gradient`, ES, REINFORCE and the train command.

python agents/custom_estimator.py
python -m esgrad.train estimator=agents/custom_estimator.py:Triangular
"""

import numpy as np

import esgrad


class Triangular(esgrad.OffsetEstimator):
    """Triangular offsets of unit variance, weighted by their sign alone.

    All that an estimator needs is symmetric offsets e, and weights w with E[e·w] = 1. Here
    E|e| = √6/3. Like every such estimator, it is unbiased when f is quadratic.
    """

    def draw(
        self, rng: np.random.Generator, shape: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        offsets = np.sqrt(6) * (rng.random(shape) - rng.random(shape))
        return offsets, np.sign(offsets) * 3 / np.sqrt(6)


def bowl(x: np.ndarray) -> np.ndarray:
    return ((x - 1) ** 2).sum(axis=1)


def main() -> None:
    estimate = esgrad.gradient(bowl, esgrad.Normal([0, 0], 1), Triangular(), n=20_000, seed=0)
    print(f"gradient: {estimate.grad['loc'][0]:.3f} (the exact value is -2)")

    result = esgrad.minimize(bowl, [0, 0], estimator=Triangular(), generations=500)
    print(f"minimum: {result.fun:.5f}")

    run = esgrad.run(
        env="CartPoleSwingUp",
        algo="reinforce",
        estimator=Triangular(),
        generations=100,
        final_episodes=10,
        quiet=True,
    )
    print(f"return: {run.final_return:.1f}")


if __name__ == "__main__":
    main()
