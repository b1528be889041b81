id: MountainCarContinuous-v0
episodic:
  hidden: [16]
  normalize_obs: true
  target: 93
  eval_every: 5
  eval_episodes: 16
es:
  popsize: 32
  # Small pushes only cost fuel, and would teach the car to stand still.
  sigma: 0.5
  lr: 0.1
