"""Monte Carlo estimators of ∂E[f(x)]/∂θ, and what reduces, compares and checks their error.

`__all__` holds what `esgrad` itself offers. The estimator classes and the parts for writing one
are public here too.
"""

from esgrad.estimators.api import gradient, valid_estimators
from esgrad.estimators.base import Estimator, InfiniteVarianceWarning
from esgrad.estimators.base import Proposal as Proposal
from esgrad.estimators.baselines import MovingAverage
from esgrad.estimators.beta_ratio import BLR as BLR
from esgrad.estimators.beta_ratio import BRG as BRG
from esgrad.estimators.controls import Control
from esgrad.estimators.cost import Cost as Cost
from esgrad.estimators.cost import Evaluation as Evaluation
from esgrad.estimators.directional import DLRG as DLRG
from esgrad.estimators.directional import DRG as DRG
from esgrad.estimators.estimate import Estimate
from esgrad.estimators.measure_valued import MVD as MVD
from esgrad.estimators.pairs import OffsetEstimator
from esgrad.estimators.pairs import PairEstimator as PairEstimator
from esgrad.estimators.pairs import Pairs as Pairs
from esgrad.estimators.registry import NAMES as NAMES
from esgrad.estimators.registry import estimator_options as estimator_options
from esgrad.estimators.registry import make_estimator
from esgrad.estimators.score import FD as FD
from esgrad.estimators.score import GLR as GLR
from esgrad.estimators.score import Score as Score
from esgrad.estimators.slice_ratio import LRG as LRG
from esgrad.estimators.slice_ratio import SLRG as SLRG
from esgrad.estimators.terms import Terms as Terms
from esgrad.estimators.truncated_ratio import TRRG as TRRG
from esgrad.estimators.w_ratio import WRG as WRG

__all__ = [
    "Control",
    "Estimate",
    "Estimator",
    "InfiniteVarianceWarning",
    "MovingAverage",
    "OffsetEstimator",
    "gradient",
    "make_estimator",
    "valid_estimators",
]
