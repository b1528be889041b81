id: MountainCar-v0
episodic:
  hidden: [16]
  # The speed is a hundredth of the position. Unscaled, no policy in reach ever finds the flag.
  normalize_obs: true
  target: -108
  eval_every: 5
es:
  popsize: 32
  sigma: 0.5
  lr: 0.1
