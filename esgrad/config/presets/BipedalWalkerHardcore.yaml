all:
  hidden: [40, 40]
  normalize_obs: true
  # Without the -100 for a fall, standing still is no longer a local optimum.
  reward: estool
  # This saves the steps of a walker that is stuck, and at the start favours a quick gait.
  stall_steps: 120
  stall_gain: 2
  generations: 5000
  target: 310
  eval_every: 50
  eval_episodes: 256
  # A fall in a hundred episodes costs 3 points, and 256 episodes cannot count so finely.
  confirm_episodes: 2048
es:
  algo_kwargs: {dtype: float32}
  # 512 walkers are one block of lanes for each of 32 cores.
  popsize: 512
  popsize_growth: 1.0006
  popsize_max: 4096
  sigma: 0.05
  sigma_decay: 0.9996
  sigma_min: 0.02
  lr: 0.012
  lr_decay: 0.9996
  lr_min: 0.003
  weight_decay: 0.1
reinforce:
  popsize: 32
  baseline: value
  lr: 0.005
cma:
  covariance: diagonal
  popsize: 128
  sigma: 0.05
