id: HalfCheetah-v5
episodic:
  hidden: []
  normalize_obs: true
  sigma: 0.1
  generations: 1500
  target: 5500
es:
  popsize: 128
  lr: 0.03
reinforce:
  hidden: [32]
  sigma: 0.5
  baseline: value
stepwise:
  activation: elu
  n_envs: 256
  average_over: 20
  value_hidden: [128, 64]
  # The first gait is a slow one, and only wide noise finds the faster.
  sigma: 0.7
  gae_lambda: 0.85
  lr_decay: 0.9994
  generations: 2440
  eval_every: 100
ppo:
  entropy: 0.007
  batch_size: 1024
  n_epochs: 3
  target: 10200
qac:
  value_hidden: [64, 64]
  sigma: 0.6
  gae_lambda: 0.8
  batch_size: 1024
  lr_decay: 0.997
  generations: 610
