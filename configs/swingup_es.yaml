# PGPE: finite differences for the mean, and for a sigma in each coordinate.
env: CartPoleSwingUp
algo: es
estimator: fd
lr_sigma: 0.1
