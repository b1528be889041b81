all:
  hidden: []
  normalize_obs: true
  # With the bonus for surviving, standing still is a local optimum.
  keep_survival_bonus: 0.0
  sigma: 0.01
  generations: 1500
  target: 6300
es:
  popsize: 512
  optimizer: clipup
  lr: 0.03
reinforce:
  hidden: [32]
  sigma: 0.5
  baseline: value
  keep_survival_bonus: 1.0
cma:
  covariance: diagonal
