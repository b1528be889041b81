# Augmented random search: a linear policy, and plain steps along the best pairs.
env: CartPole
algo: es
hidden: []
normalize_obs: true
popsize: 32
top_pairs: 8
shaping: std
optimizer: sgd
sigma: 0.3
lr: 0.1
