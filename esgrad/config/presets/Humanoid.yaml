all:
  hidden: []
  normalize_obs: true
  # With the bonus for surviving, standing still is a local optimum.
  keep_survival_bonus: 0.0
  sigma: 0.015
  generations: 1500
  target: 6200
es:
  algo_kwargs: {dtype: float32}
  popsize: 1024
  optimizer: clipup
  lr: 0.04
reinforce:
  hidden: [32]
  sigma: 0.5
  baseline: value
  keep_survival_bonus: 1.0
cma:
  covariance: diagonal
