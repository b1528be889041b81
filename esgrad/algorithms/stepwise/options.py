"""The options that the step-wise learners share."""

from dataclasses import replace

from esgrad.algorithms.needs import Need
from esgrad.algorithms.optimizers import AdamOptions
from esgrad.algorithms.options import Option
from esgrad.policies.actions import SQUASHES
from esgrad.policies.forward import ACTIVATIONS

_CONTINUOUS = Need("continuous actions", lambda o: o.head.kind == "box")


class StepwiseOptions(AdamOptions):
    n_steps = Option.whole(
        32, "steps in each environment, in a generation", least=1, most=2**24, since=3
    )
    batch_size = Option.whole(
        512, "steps in a minibatch; null: all of a generation's", least=1, optional=True, since=3
    )
    n_epochs = Option.whole(4, "passes over a generation's steps", least=1, most=10**4, since=3)
    gamma = Option.number(0.99, "the discount factor", least=0, most=1)
    gae_lambda = Option.number(
        0.95, "lambda of GAE: lower leans more on the critic", least=0, most=1
    )
    lr = Option.number(0.001, "the policy's learning rate; with desired_kl, its first", least=0)
    desired_kl = Option.number(
        0.02,
        "lr adapts to hold this KL divergence between successive policies; null: it does not",
        above=0,
        optional=True,
        since=3,
    )
    lr_decay = Option.number(
        1.0, "multiplies lr each generation, or else desired_kl, down to a tenth", above=0, most=1
    )
    lr_min = Option.number(0.0, "lr's floor", least=0)
    value_lr = Option.number(0.001, "the critic's learning rate", least=0)
    max_grad_norm = Option.number(
        1.0, "clip each network's gradient to this norm", above=0, optional=True
    )
    sigma = Option.number(
        0.5, "the first standard deviation of the noise on outputs", above=0, needs=[_CONTINUOUS]
    )
    sigma_min = Option.number(0.0, "sigma's floor", least=0, needs=[_CONTINUOUS])
    entropy = Option.number(0.003, "weight of the entropy bonus at each step", least=0)
    hidden = Option.sizes((64, 64), "sizes of the policy's hidden layers")
    value_hidden = Option.sizes((64, 64), "sizes of the critic's hidden layers")
    activation = Option.choice("tanh", ACTIVATIONS, "of both networks: tanh or elu")
    squash = Option.choice("tanh", SQUASHES, "how outputs are kept within a Box: tanh or clip")
    normalize_obs = Option.flag(True, "normalise observations by their running statistics")
    init_gain = Option.number(1.0, "scale of the first weights, times 1/sqrt(inputs)", least=0)
    seed = Option.whole(0, "decides the first weights, the noise and the minibatches")


class PPOOptions(StepwiseOptions):
    clip_range = Option.number(
        0.2,
        "the probability ratio is clipped to 1 ± this; null: it is not",
        above=0,
        optional=True,
        since=3,
    )


class A2COptions(PPOOptions):
    n_steps = replace(PPOOptions.n_steps, default=16)
    batch_size = replace(PPOOptions.batch_size, default=None)
    n_epochs = replace(PPOOptions.n_epochs, default=1)
    clip_range = replace(PPOOptions.clip_range, default=None)
    desired_kl = replace(PPOOptions.desired_kl, default=0.005)
    value_lr = replace(PPOOptions.value_lr, default=0.003)
