id: InvertedPendulum-v5
episodic:
  hidden: []
  normalize_obs: true
  sigma: 0.1
  target: 1000
  eval_every: 5
es:
  lr: 0.05
reinforce:
  hidden: [32]
  sigma: 0.5
  baseline: value
