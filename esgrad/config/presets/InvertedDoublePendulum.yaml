id: InvertedDoublePendulum-v5
episodic:
  hidden: []
  normalize_obs: true
  sigma: 0.05
  target: 9300
  eval_every: 5
es:
  popsize: 128
  lr: 0.02
reinforce:
  hidden: [32]
  sigma: 0.5
  baseline: value
