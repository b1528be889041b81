id: HalfCheetah-v5
episodic:
  hidden: []
  normalize_obs: true
  sigma: 0.1
  generations: 1500
  target: 5500
es:
  popsize: 128
  lr: 0.03
reinforce:
  hidden: [32]
  sigma: 0.5
  baseline: value
