id: LunarLanderContinuous-v3
episodic:
  normalize_obs: true
  target: 240
  eval_episodes: 48
es:
  hidden: []
  popsize: 48
  sigma: 0.2
  lr: 0.1
  generations: 500
reinforce:
  baseline: value
  generations: 1000
cma:
  hidden: []
