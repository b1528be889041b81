id: Acrobot-v1
episodic:
  hidden: [16]
  normalize_obs: true
  target: -82
  eval_every: 5
  # A few episodes take several times as long as the rest.
  eval_episodes: 96
es:
  popsize: 32
  sigma: 0.5
  lr: 0.1
