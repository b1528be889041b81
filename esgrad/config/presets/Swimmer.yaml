id: Swimmer-v5
episodic:
  hidden: []
  # The best strokes drive the motors to their limits, which takes large weights.
  sigma: 1.0
  target: 350
es:
  lr: 0.3
reinforce:
  hidden: [32]
  sigma: 0.5
  baseline: value
