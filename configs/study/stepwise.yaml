# Which estimator of the policy gradient learns faster? Four tasks, at equal environment steps.
#
#     python -m esgrad.sweep configs/study/stepwise.yaml configs/study/ppo.yaml
#     python -m esgrad.sweep configs/study/stepwise.yaml configs/study/qac.yaml
#
# docs/reports/stepwise.md has the result.
#
# Each estimator is tuned on each task over the same 6 pairs of the first sigma and desired_kl, on
# 3 seeds. Its best pair then runs on 10 fresh seeds. The measure of a run is its mean evaluation
# over all its steps. Every estimator's noise has the standard deviation sigma, and lr follows the
# KL divergence, so neither the width of the noise nor the length of the gradient can give a lead.
#
# The keys that presets set are spelt out, so that no preset can change the protocol.
seeds: 10
tune: [sigma, desired_kl]
tune_seeds: 3
sigma: [0.35, 0.55, 0.85]
desired_kl: [0.015, 0.04]

hidden: [64, 64]
value_hidden: [64, 64]
activation: elu
n_envs: 128
n_steps: 32
batch_size: 1024
n_epochs: 3
gamma: 0.99
value_lr: 0.003
lr_decay: 0.997
sigma_min: 0.25
average_over: 10

max_steps: 1.5e6
generations: null
target: null
eval_spacing: 100000
eval_episodes: 16
final_episodes: 0  # Every score is the compiled engine's.
tensorboard: false

# From nothing to about what the presets of PPO reach.
scales:
  BipedalWalker: [0, 320]
  Hopper: [0, 3500]
  HalfCheetah: [0, 10000]
  Walker2d: [0, 6500]

tasks:
  - {env: BipedalWalker, keep_fall_penalty: 0.1}
  - {env: Hopper, keep_survival_bonus: 0.5}
  - {env: HalfCheetah}
  - {env: Walker2d, keep_survival_bonus: 0.5}
