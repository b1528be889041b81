id: CartPole-v1
episodic:
  hidden: []
  target: 500
  eval_every: 5
  eval_episodes: 128
es:
  sigma: 0.3
  lr: 0.1
reinforce:
  hidden: [32]
