# A Beta policy, with slice-ratio gradients in action space.
env: CartPoleSwingUp
algo: reinforce
estimator: brg
alpha: 1.5
