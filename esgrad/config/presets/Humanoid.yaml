id: Humanoid-v5
episodic:
  hidden: []
  normalize_obs: true
  # With the bonus for surviving, standing still is a local optimum.
  keep_survival_bonus: 0.0
  sigma: 0.015
  generations: 1500
  target: 6200
  eval_every: 5
  # An early fall costs most of the return, so a few episodes may pass by luck.
  confirm_episodes: 256
es:
  algo_kwargs: {dtype: float32}
  popsize: 1024
  # Ranks would hide how much more the few long episodes earn, and reward a sprint that falls.
  shaping: std
  optimizer: clipup
  lr: 0.04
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
  sigma: 0.6
  desired_kl: 0.03
  lr_decay: 0.9993
  generations: 3050
  eval_every: 200
  target: 11700
ppo:
  entropy: 0.001
  batch_size: 2048
  n_epochs: 3
