id: CartPoleSwingUp-v0
episodic:
  hidden: [10]
  generations: 2000
  target: 905
  eval_episodes: 128
es:
  popsize: 256
  episodes: 2
  sigma: 0.5
  sigma_decay: 0.997
  sigma_min: 0.1
  lr: 0.1
  lr_decay: 0.997
  lr_min: 0.02
reinforce:
  hidden: [32]
  normalize_obs: true
  popsize: 32
  sigma: 1.0
  lr: 0.02
  baseline: value
  gae_lambda: 0.98
  target: 850
cma:
  popsize: 128
  episodes: 4
snes:
  popsize: 128
  episodes: 4
