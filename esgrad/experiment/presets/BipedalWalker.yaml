all:
  hidden: [40, 40]
  generations: 1000
  target: 305
  eval_episodes: 128
es:
  popsize: 256
  sigma: 0.05
  lr: 0.02
  normalize_obs: true
cma:
  covariance: diagonal
  popsize: 128
  sigma: 0.1
