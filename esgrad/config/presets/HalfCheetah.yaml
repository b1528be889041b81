all:
  hidden: []
  normalize_obs: true
  sigma: 0.05
  generations: 1500
  target: 5500
es:
  popsize: 128
  lr: 0.02
reinforce:
  hidden: [32]
  sigma: 0.5
  baseline: value
