# 2804 parameters are too many for a full covariance.
env: BipedalWalker
algo: cma
covariance: diagonal
