id: Ant-v5
episodic:
  hidden: []
  normalize_obs: true
  # With all of the bonus for surviving, standing still is a local optimum.
  keep_survival_bonus: 0.3
  sigma: 0.025
  generations: 1000
  target: 4400
es:
  popsize: 128
  lr: 0.006
  average_over: 10
reinforce:
  hidden: [32]
  sigma: 0.5
  baseline: value
  keep_survival_bonus: 1.0
cma:
  covariance: diagonal
stepwise:
  activation: elu
  n_envs: 256
  average_over: 20
  hidden: [128, 64]
  value_hidden: [128, 64]
  sigma: 0.4
  sigma_min: 0.2
  keep_survival_bonus: 0.5
  gae_lambda: 0.85
  desired_kl: 0.03
  lr_decay: 0.9993
  generations: 2440
  eval_every: 100
  eval_episodes: 64
  target: 6750
ppo:
  entropy: 0.004
  batch_size: 1024
  n_epochs: 3
