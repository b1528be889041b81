# A preset has keys for a kind of algorithm (`episodic`: the searches and REINFORCE; `stepwise`:
# the rest), then for each one. This file holds for every task, and the file
# named after a task's Gymnasium id then adds to it. That file's `id` is the version whose
# reward its target and training reward presume.
snes:
  popsize: 32
  sigma: 0.5
cma:
  popsize: 32
  sigma: 0.5
ars:
  optimizer: sgd
  shaping: std
  lr: 0.02
  normalize_obs: true
pgpe:
  optimizer: clipup
  shaping: rank
  lr: 0.1
  lr_sigma: 0.1
xnes:
  popsize: 32
  sigma: 0.5
crfmnes:
  popsize: 32
  sigma: 0.5
cem:
  popsize: 64
  sigma: 0.5
stepwise:
  generations: 500
  eval_every: 50
  lr_decay: 0.997
  average_over: 10
a2c:
  generations: 1000
  eval_every: 100
  lr_decay: 0.9985
# These hold over a task's own when a run starts from a trained policy.
with_init:
  stepwise:
    # A policy learns to bear the noise that it is given, at the cost of its finesse.
    sigma: 0.1
    desired_kl: 0.002
# These hold only for a task that has no file of its own.
without_preset:
  episodic:
    # A mountain car's speed is a hundredth of its position, and is all that matters.
    normalize_obs: true
  es:
    sigma: 0.2
    lr: 0.1
