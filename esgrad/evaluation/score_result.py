"""A policy's returns over some episodes, and their statistics."""

from dataclasses import dataclass, field

import numpy as np

from esgrad.rollout.maker import DEFAULT_HORIZON


@dataclass(frozen=True, eq=False)
class ScoreResult:
    """What `score` returns. The statistics leave out episodes that met a NaN or infinity."""

    mean: float = field(init=False)
    std: float = field(init=False)
    median: float = field(init=False)
    returns: np.ndarray = field(repr=False)
    """`(episodes,)`."""
    steps: int
    seconds: float
    engine: str
    cut: int = 0
    """How many episodes reached esgrad's own cap, since the task states no time limit."""
    info: dict[str, float] = field(default_factory=dict)
    """The mean of each entry of `log_info`."""

    def __post_init__(self) -> None:
        finite = self.returns[np.isfinite(self.returns)]
        for statistic in ("mean", "std", "median"):
            value = float(getattr(np, statistic)(finite)) if finite.size else np.nan
            object.__setattr__(self, statistic, value)

    def __str__(self) -> str:
        lost = int(np.isnan(self.returns).sum())
        kept = self.returns.size - lost
        spread = f"± {self.std:.1f} (median {self.median:.1f}) over {kept} episodes"
        return (
            f"{self.mean:.1f} {'in one episode' if kept == 1 else spread} "
            f"on the {self.engine} engine"
            + (f"; {self.cut} cut at esgrad's cap of {DEFAULT_HORIZON} steps" if self.cut else "")
            + (f"; {lost} more met NaN or infinity" if lost else "")
        )
