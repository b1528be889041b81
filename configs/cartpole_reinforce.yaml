# A softmax policy, with a learned value function as its baseline.
env: CartPole
algo: reinforce
baseline: value
popsize: 16
lr: 0.02
entropy: 0.01
