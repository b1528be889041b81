# CMA-ES with a full covariance, on 71 parameters.
env: CartPoleSwingUp
algo: cma
covariance: full
