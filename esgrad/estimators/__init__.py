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
from esgrad.estimators.checks import check_estimator
from esgrad.estimators.comparison import compare
from esgrad.estimators.controls import Control
from esgrad.estimators.cost import Cost as Cost
from esgrad.estimators.cost import Evaluation as Evaluation
from esgrad.estimators.directional import DLRG as DLRG
from esgrad.estimators.directional import DRG as DRG
from esgrad.estimators.estimate import Estimate
from esgrad.estimators.hybrid import Rejection as Rejection
from esgrad.estimators.hybrid import Weak as Weak
from esgrad.estimators.measure_valued import MVD as MVD
from esgrad.estimators.mix import Mix
from esgrad.estimators.pairs import OffsetEstimator
from esgrad.estimators.pairs import PairEstimator as PairEstimator
from esgrad.estimators.pairs import Pairs as Pairs
from esgrad.estimators.pathwise import Bonnet as Bonnet
from esgrad.estimators.pathwise import Pathwise as Pathwise
from esgrad.estimators.pathwise import Price as Price
from esgrad.estimators.registry import NAMES as NAMES
from esgrad.estimators.registry import estimator_options as estimator_options
from esgrad.estimators.registry import make_estimator
from esgrad.estimators.score import FD as FD
from esgrad.estimators.score import GLR as GLR
from esgrad.estimators.score import Score as Score
from esgrad.estimators.slice_ratio import LRG as LRG
from esgrad.estimators.slice_ratio import SLRG as SLRG
from esgrad.estimators.slice_ratio import Slice as Slice
from esgrad.estimators.surrogate_loss import detach, surrogate
from esgrad.estimators.taylor import TRE as TRE
from esgrad.estimators.taylor import expectation
from esgrad.estimators.terms import Terms as Terms
from esgrad.estimators.truncated_ratio import TRRG as TRRG
from esgrad.estimators.w_ratio import WRG as WRG

__all__ = [
    "Control",
    "Estimate",
    "Estimator",
    "InfiniteVarianceWarning",
    "Mix",
    "MovingAverage",
    "OffsetEstimator",
    "check_estimator",
    "compare",
    "detach",
    "expectation",
    "gradient",
    "make_estimator",
    "surrogate",
    "valid_estimators",
]
