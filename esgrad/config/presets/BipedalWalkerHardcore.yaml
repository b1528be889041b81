id: BipedalWalkerHardcore-v3
episodic:
  hidden: [40, 40]
  normalize_obs: true
  # Without most of the -100 for a fall, standing still is no longer a local optimum.
  reward: estool
  keep_fall_penalty: 0.05
  # This saves the steps of a walker that is stuck.
  stall_steps: 150
  stall_gain: 2
  generations: 5500
  # Above the 300 that counts as solved, by a few standard errors of the confirmed return.
  target: 305
  eval_every: 50
  eval_episodes: 256
  # A fall in a hundred episodes costs 3 points, and 256 episodes cannot count so finely.
  confirm_episodes: 2048
es:
  algo_kwargs: {dtype: float32}
  # The gait is settled early and by luck, and a slow one never gets over the large stumps.
  starts: 6
  start_generations: 500
  time_limit: 1000
  time_limit_growth: 1.0004
  # Ranks would hide how much a fall costs, and trade falls for a little energy.
  shaping: std
  average_over: 100
  # 512 walkers are one block of lanes for each of 32 cores.
  popsize: 512
  popsize_growth: 1.0008
  popsize_max: 4096
  sigma: 0.05
  sigma_decay: 0.9994
  sigma_min: 0.016
  lr: 0.025
  lr_decay: 0.9987
  lr_min: 0.002
  weight_decay: 0.1
reinforce:
  popsize: 32
  baseline: value
  lr: 0.005
cma:
  covariance: diagonal
  popsize: 128
  sigma: 0.05
