id: Walker2d-v5
episodic:
  hidden: [16]
  init_gain: 0.5
  normalize_obs: true
  # With the bonus for surviving, standing still is a local optimum. Without any of it, so is
  # falling at once.
  keep_survival_bonus: 0.1
  sigma: 0.05
  generations: 1000
  target: 4400
es:
  popsize: 256
  lr: 0.025
  average_over: 10
reinforce:
  init_gain: 1.0
  hidden: [32]
  sigma: 0.5
  baseline: value
  keep_survival_bonus: 1.0
stepwise:
  activation: elu
  n_envs: 256
  average_over: 20
  value_hidden: [128, 64]
  gae_lambda: 0.93
  # Narrow noise settles on hopping, which is slower than running.
  sigma: 0.8
  desired_kl: 0.03
  value_lr: 0.002
  lr_decay: 0.9993
  generations: 2440
  eval_every: 100
  eval_episodes: 64
  target: 6800
ppo:
  entropy: 0.004
  batch_size: 1024
  n_epochs: 3
