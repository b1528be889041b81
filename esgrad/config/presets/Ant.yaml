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
