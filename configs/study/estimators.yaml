# Which estimator learns faster? Six of them on seven tasks, at equal environment steps.
#
#     python -m esgrad.sweep configs/study/estimators.yaml
#
# docs/reports/comparison.md has the result, and estimators-scores.json has each run's scores.
#
# Each estimator is tuned on each task over the same 12 pairs of sigma and lr, on 3 seeds. Its best
# pair then runs on 20 fresh seeds. The measure of a run is its mean evaluation over all its steps.
#
# Neighbouring sigmas are a factor of √2 apart. That is how much wider slrg's draws are than glr's,
# so glr can match a ratio estimator's width, and a lead that remains is not due to width.
#
# The keys that the tasks' presets set are spelt out, so that no preset can change the protocol.
seeds: 20
tune: [sigma, lr]
tune_seeds: 3

algo: es
algo_kwargs: {dtype: float32}
optimizer: adam
shaping: rank
episodes: 1
init_gain: 0
weight_decay: 0
sigma_decay: 1
sigma_min: 0
lr_decay: 1
lr_min: 0
average_over: 1

generations: null
target: null
eval_every: 5
eval_episodes: 16
final_episodes: 0  # Every score is the compiled engine's.
tensorboard: false

methods:
  - {estimator: glr}
  - {estimator: trrg, c: [0.5, auto]}
  - {estimator: slrg}
  - {estimator: brg, alpha: 1.5}
  - {estimator: glr, algo_kwargs.noise: orthogonal}

# From about what standing still earns, to about the best that such a policy reaches.
scales:
  CartPoleSwingUp: [0, 910]
  BipedalWalker: [0, 340]
  Swimmer: [0, 360]
  Hopper: [1000, 3600]
  HalfCheetah: [0, 6000]
  Walker2d: [1000, 5000]

tasks:
  - &swingup
    env: CartPoleSwingUp
    hidden: [10]
    normalize_obs: false
    popsize: 128
    sigma: [0.25, 0.35, 0.5, 0.7]
    lr: [0.05, 0.1, 0.2]
    max_steps: 4e7
  - <<: *swingup
    reward_noise: 90
  - env: BipedalWalker
    hidden: [40, 40]
    normalize_obs: true
    reward: estool
    weight_decay: 0.1
    popsize: 256
    sigma: [0.018, 0.025, 0.035, 0.05]
    lr: [0.01, 0.02, 0.04]
    max_steps: 1.6e7
  - env: Swimmer
    hidden: []
    normalize_obs: false
    popsize: 64
    sigma: [0.5, 0.7, 1, 1.4]
    lr: [0.15, 0.3, 0.6]
    max_steps: 3e6
  - env: Hopper
    hidden: []
    normalize_obs: true
    keep_survival_bonus: 0
    popsize: 128
    sigma: [0.025, 0.035, 0.05, 0.07]
    lr: [0.01, 0.02, 0.04]
    max_steps: 1.2e7
  - env: HalfCheetah
    hidden: []
    normalize_obs: true
    popsize: 128
    sigma: [0.05, 0.07, 0.1, 0.14]
    lr: [0.015, 0.03, 0.06]
    max_steps: 1.2e7
  - env: Walker2d
    hidden: [16]
    init_gain: 0.5
    normalize_obs: true
    keep_survival_bonus: 0.1
    popsize: 256
    sigma: [0.025, 0.035, 0.05, 0.07]
    lr: [0.0125, 0.025, 0.05]
    max_steps: 1.8e7
