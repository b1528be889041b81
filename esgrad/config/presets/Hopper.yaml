id: Hopper-v5
episodic:
  hidden: []
  normalize_obs: true
  # With the bonus for surviving, standing still is a local optimum.
  keep_survival_bonus: 0.0
  sigma: 0.05
  generations: 1000
  target: 3300
es:
  popsize: 128
  lr: 0.02
reinforce:
  hidden: [32]
  sigma: 0.5
  baseline: value
  keep_survival_bonus: 1.0
  # Nothing bounds its steps, so at a constant lr the gait is found and lost again.
  lr_decay: 0.997
  sigma_decay: 0.999
  sigma_min: 0.2
  average_over: 20
  generations: 1500
  eval_every: 25
stepwise:
  activation: elu
  n_envs: 128
  average_over: 20
  hidden: [32, 32]
  # With all of the bonus for surviving, some seeds learn to stand still.
  keep_survival_bonus: 0.3
  gamma: 0.997
  value_lr: 0.002
  lr_decay: 0.9995
  generations: 1950
  eval_every: 50
  target: 3480
ppo:
  batch_size: 1024
  n_epochs: 3
