all:
  hidden: [10]
  generations: 2000
  target: 900
  eval_episodes: 128
es:
  popsize: 256
  sigma: 0.5
  lr: 0.1
cma:
  popsize: 128
  episodes: 4
