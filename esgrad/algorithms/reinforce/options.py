"""The options of `PolicyGradient`, and those that `Reinforce` adds for its own network."""

from esgrad.algorithms.optimizers import AdamOptions, OptimizerOptions
from esgrad.algorithms.options import Option
from esgrad.algorithms.reinforce.baselines import BASELINES
from esgrad.algorithms.schedule import SigmaOptions


class PolicyGradientOptions(AdamOptions, SigmaOptions):
    popsize = Option.whole(16, "episodes a generation", least=1)
    sigma = Option.number(
        0.5, "standard deviation of the noise on continuous outputs, before their tanh", above=0
    )
    seed = Option.whole(0, "decides the noise, the episodes' seeds and the first weights")
    baseline = Option.choice("leave_one_out", BASELINES, ", ".join(BASELINES))
    gamma = Option.number(
        0.99, "the discount; as is usual, later steps are not weighted by gamma^t", least=0, most=1
    )
    reward_to_go = Option.flag(True, "credit a step only with the rewards from it on")
    gae_lambda = Option.number(0.95, "for baseline=value; 1 is unbiased", least=0, most=1)
    value_hidden = Option.sizes((32, 32), "the layers of the critic, for baseline=value")
    value_lr = Option.number(0.003, "the critic's learning rate", least=0)
    entropy = Option.number(0.0, "weight of the entropy bonus at each step", least=0)


class ReinforceOptions(PolicyGradientOptions, OptimizerOptions):
    hidden = Option.sizes((32,), "sizes of the policy's tanh layers")
    normalize_obs = Option.flag(False, "divide out the observations' running mean and spread")
    init_gain = Option.number(1.0, "scale of the first weights, times 1/sqrt(inputs)", least=0)
    max_grad_norm = Option.number(None, "longer gradients are shortened to this", above=0)
