# A Normal policy with GAE, and truncated-ratio gradients in action space.
env: BipedalWalker
algo: reinforce
estimator: trrg
baseline: value
