"""The options of `PolicyGradient`, and those that `Reinforce` adds for its own network."""

from esgrad.algorithms.needs import Need
from esgrad.algorithms.optimizers import AdamOptions, OptimizerOptions
from esgrad.algorithms.options import Option
from esgrad.algorithms.reinforce.baselines import BASELINES
from esgrad.algorithms.schedule import SigmaOptions

_CRITIC = Need("baseline=value", lambda o: o.baseline == "value")
_CONTINUOUS = Need("continuous actions", lambda o: o.head.kind == "box")
_LEARNED_SIGMA = Need("lr_sigma above 0", lambda o: o.lr_sigma)
_ANY_ADAM = Need(
    "optimizer=adam or lr_sigma above 0", lambda o: o.optimizer == "adam" or o.lr_sigma
)
_FREE_ENTROPY = Need(
    "discrete actions or lr_sigma above 0", lambda o: o.head.kind != "box" or o.lr_sigma
)


class PolicyGradientOptions(AdamOptions, SigmaOptions):
    sigma_decay = SigmaOptions.sigma_decay.needing(_CONTINUOUS, *SigmaOptions.sigma_decay.needs)
    sigma_min = SigmaOptions.sigma_min.needing(_CONTINUOUS, *SigmaOptions.sigma_min.needs)
    beta1 = AdamOptions.beta1.needing(_LEARNED_SIGMA)
    beta2 = AdamOptions.beta2.needing(_LEARNED_SIGMA)
    popsize = Option.whole(16, "episodes in a generation", least=1)
    sigma = Option.number(
        0.5,
        "standard deviation of the noise on continuous outputs, before their tanh",
        above=0,
        needs=[_CONTINUOUS],
    )
    seed = Option.whole(0, "decides the noise, the episodes' seeds and the first weights")
    baseline = Option.choice(
        "leave_one_out", BASELINES, f"subtracted from returns: {', '.join(BASELINES)}"
    )
    gamma = Option.number(
        0.99, "the discount; as is usual, later steps are not weighted by gamma^t", least=0, most=1
    )
    reward_to_go = Option.flag(True, "credit a step only with the rewards from it on")
    gae_lambda = Option.number(
        0.95, "lambda of GAE, for baseline=value; 1 is unbiased", least=0, most=1, needs=[_CRITIC]
    )
    value_hidden = Option.sizes(
        (32, 32), "the layers of the critic, for baseline=value", needs=[_CRITIC]
    )
    value_lr = Option.number(0.003, "the critic's learning rate", least=0, needs=[_CRITIC])
    entropy = Option.number(
        0.0, "weight of the entropy bonus at each step", least=0, needs=[_FREE_ENTROPY]
    )


class ReinforceOptions(PolicyGradientOptions, OptimizerOptions):
    beta1 = AdamOptions.beta1.needing(_ANY_ADAM)
    beta2 = AdamOptions.beta2.needing(_ANY_ADAM)
    hidden = Option.sizes((32,), "sizes of the policy's hidden layers")
    normalize_obs = Option.flag(False, "normalise observations by their running statistics")
    init_gain = Option.number(1.0, "scale of the first weights, times 1/sqrt(inputs)", least=0)
    max_grad_norm = Option.number(None, "clip the gradient to this norm; null: never", above=0)
