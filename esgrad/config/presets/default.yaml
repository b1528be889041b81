# A preset has keys for `all` algorithms, then for each one. This file holds for every task, and
# the file named after a task's Gymnasium id then adds to it.
reinforce:
  popsize: 16
  sigma: 0.5
  lr: 0.01
  init_gain: 1.0
snes:
  popsize: 32
  sigma: 0.5
cma:
  popsize: 32
  sigma: 0.5
