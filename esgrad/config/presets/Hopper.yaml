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
