id: BipedalWalker-v3
episodic:
  hidden: [40, 40]
  normalize_obs: true
  # Without the -100 for a fall, standing still is no longer a local optimum.
  reward: estool
  generations: 400
  # Above the 300 that counts as solved: one fall in a hundred episodes costs 3 points.
  target: 310
  eval_episodes: 128
es:
  popsize: 256
  algo_kwargs: {dtype: float32}
  # Large steps find a gait, and small ones make it cheap and sure.
  sigma: 0.05
  sigma_decay: 0.99
  sigma_min: 0.02
  lr: 0.04
  lr_decay: 0.985
  lr_min: 0.01
  weight_decay: 0.1
reinforce:
  popsize: 32
  baseline: value
  sigma: 0.5
  sigma_decay: 0.998
  sigma_min: 0.25
  keep_fall_penalty: 0.1
  finish_bonus: 0
  # Nothing bounds its steps, so at a constant lr the gait is found and lost again.
  lr: 0.005
  lr_decay: 0.998
  average_over: 20
  generations: 1500
  eval_every: 50
  target: 300
cma:
  covariance: diagonal
  popsize: 128
  sigma: 0.05
  generations: 1000
stepwise:
  # With the whole -100 for a fall, it learns to stand still.
  keep_fall_penalty: 0.05
  activation: elu
  gamma: 0.995
  gae_lambda: 0.87
  value_hidden: [128, 64]
  sigma: 0.4
  # Left to itself, sigma can shrink before there is a gait.
  sigma_min: 0.3
  entropy: 0.001
  value_lr: 0.003
  n_envs: 128
  desired_kl: 0.04
  lr_decay: 0.998
  average_over: 20
  generations: 730
  eval_every: 40
  eval_episodes: 64
  target: 318
ppo:
  batch_size: 1024
  n_epochs: 3
qac:
  gae_lambda: 0.8
  lr_decay: 0.996
a2c:
  n_envs: 64
  desired_kl: 0.005
  lr_decay: 0.9995
  average_over: 50
  generations: 9700
  eval_every: 200
  target: 305
