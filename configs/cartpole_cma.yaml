# CMA-ES with a full covariance, on a linear policy.
env: CartPole
algo: cma
hidden: []
popsize: 16
episodes: 4
