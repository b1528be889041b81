"""Monte Carlo estimators of ∂E[f(x)]/∂θ, and what reduces, compares and checks their error.

`__all__` holds what `esgrad` itself offers. The estimator classes and the parts for writing one
are public here too.

`methods/` holds the estimators, and `registry` names them. The other modules are what they share:

- the two steps: `base`, `pairs`, `lookup`;
- f and its derivatives: `cost`, `rows`, `tracing`;
- averaging: `terms`, `estimate`, `float_range`;
- variance reduction: `baselines`, `conditioning`, `controls`, `regression`, `sobol`, `mix`;
- what users call: `api`, `expectations`, `comparison`, `bias_check`, `surrogate_loss`.
"""

from esgrad.estimators.api import gradient, valid_estimators
from esgrad.estimators.base import Estimator, InfiniteVarianceWarning
from esgrad.estimators.base import Proposal as Proposal
from esgrad.estimators.baselines import MovingAverage
from esgrad.estimators.bias_check import check_estimator
from esgrad.estimators.comparison import compare
from esgrad.estimators.controls import Control
from esgrad.estimators.cost import Cost as Cost
from esgrad.estimators.cost import Evaluation as Evaluation
from esgrad.estimators.estimate import Estimate
from esgrad.estimators.expectations import expectation
from esgrad.estimators.float_range import ClippedDrawsWarning
from esgrad.estimators.methods.beta_ratio import BLR as BLR
from esgrad.estimators.methods.beta_ratio import BRG as BRG
from esgrad.estimators.methods.directional import DLRG as DLRG
from esgrad.estimators.methods.directional import DRG as DRG
from esgrad.estimators.methods.hybrid import Rejection as Rejection
from esgrad.estimators.methods.hybrid import Weak as Weak
from esgrad.estimators.methods.measure_valued import MVD as MVD
from esgrad.estimators.methods.pathwise import Bonnet as Bonnet
from esgrad.estimators.methods.pathwise import Pathwise as Pathwise
from esgrad.estimators.methods.pathwise import Price as Price
from esgrad.estimators.methods.score import FD as FD
from esgrad.estimators.methods.score import GLR as GLR
from esgrad.estimators.methods.score import Score as Score
from esgrad.estimators.methods.slice_ratio import LRG as LRG
from esgrad.estimators.methods.slice_ratio import SLRG as SLRG
from esgrad.estimators.methods.slice_ratio import Slice as Slice
from esgrad.estimators.methods.taylor import TRE as TRE
from esgrad.estimators.methods.truncated_ratio import TRRG as TRRG
from esgrad.estimators.methods.w_ratio import WRG as WRG
from esgrad.estimators.mix import Mix
from esgrad.estimators.pairs import OffsetEstimator
from esgrad.estimators.pairs import PairEstimator as PairEstimator
from esgrad.estimators.pairs import Pairs as Pairs
from esgrad.estimators.registry import NAMES as NAMES
from esgrad.estimators.registry import estimator_options as estimator_options
from esgrad.estimators.registry import make_estimator
from esgrad.estimators.surrogate_loss import detach, surrogate
from esgrad.estimators.terms import Terms as Terms

__all__ = [
    "ClippedDrawsWarning",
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
