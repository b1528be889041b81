id: Pendulum-v1
episodic:
  normalize_obs: true
  init_gain: 1.0
  target: -170
  eval_episodes: 64
es:
  # Smaller steps settle on spinning for ever, at about -800.
  sigma: 0.5
  lr: 0.2
  weight_decay: 0.05
  generations: 500
reinforce:
  sigma: 1.0
  gamma: 0.95
  baseline: value
  generations: 1000
