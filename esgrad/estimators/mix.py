"""The mix of unbiased estimators that has the least variance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from esgrad.distributions import Distribution
from esgrad.distributions.base import Array
from esgrad.errors import InputError
from esgrad.estimators.base import Estimator, Proposal
from esgrad.estimators.cost import Evaluation
from esgrad.estimators.registry import build
from esgrad.estimators.terms import Key, Terms


class Mix(Estimator):
    """Σ aₖ·gₖ with a = C⁻¹1/(1ᵀC⁻¹1), where C is the covariance of the parts' gradients gₖ.

    Each coordinate has its own weights, and each half of the samples gets those that are best for
    the other half, which keeps the mix unbiased. Parts that take plain draws, such as "score" and
    "pathwise", share them, so their mix can beat both. The others divide the evaluations.

    Args:
        parts: two or more estimators, as names or objects.
    """

    def __init__(self, parts: Sequence[str | Estimator]) -> None:
        if not isinstance(parts, list | tuple) or len(parts) < 2:
            raise InputError(f"parts must be a list of two or more estimators, got {parts!r}.")
        made = [build(part, {}) for part in parts]
        self.parts: list[Estimator] = [
            leaf for part in made for leaf in (part.parts if isinstance(part, Mix) else [part])
        ]
        self.needs = tuple(sorted({need for part in self.parts for need in part.needs}))
        self.broadcasts = all(part.broadcasts for part in self.parts)
        self._owners = []  # For each part, the part whose points it uses.
        for index, part in enumerate(self.parts):
            plain = (i for i, other in enumerate(self.parts) if other.draws_plainly)
            self._owners.append(next(plain) if part.draws_plainly else index)

    @property
    def name(self) -> str:
        return "+".join(part.name for part in self.parts)

    def why_not(self, dist: Distribution, name: str) -> str | None:
        for part in self.parts:
            if reason := part.why_not(dist, name):
                return f"for {part.name}, {reason}"
            if part.biased and dist.dim > 1:
                return f"{part.name} is biased in more than one dimension"
        return None

    def caution(self, dist: Distribution | None) -> str | None:
        return next(filter(None, (part.caution(dist) for part in self.parts)), None)

    def budget(self, dist: Distribution, wrt: tuple[str, ...]) -> tuple[int, int]:
        each, shared = zip(*(self.parts[i].budget(dist, wrt) for i in {*self._owners}), strict=True)
        return sum(each), sum(shared)

    def sample(
        self, dist: Distribution, wrt: tuple[str, ...], rows: int, rng: np.random.Generator
    ) -> tuple[Array, Any]:
        blocks, places, start = [], {}, 0
        for owner in sorted({*self._owners}):
            points, state = self.parts[owner].sample(dist, wrt, rows, rng)
            blocks.append(points)
            places[owner] = slice(start, start + len(points)), state
            start += len(points)
        return np.concatenate(blocks), places

    def terms(self, proposal: Proposal, at: Evaluation) -> dict[Key, Terms]:
        return self._terms_of(0, proposal, at)

    def alternatives(self, proposal: Proposal, at: Evaluation) -> list[dict[Key, Terms]]:
        return [self._terms_of(index, proposal, at) for index in range(1, len(self.parts))]

    def _terms_of(self, index: int, proposal: Proposal, at: Evaluation) -> dict[Key, Terms]:
        rows, state = proposal.state[self._owners[index]]
        values, slopes = (None if part is None else part[rows] for part in (at.values, at.slopes))
        own = replace(proposal, points=proposal.points[rows], state=state)
        terms = self.parts[index].terms(own, Evaluation(values, slopes, at.cost))
        return {name: terms[name] for name in proposal.wrt}
