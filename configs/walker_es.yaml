# The preset, run on past its target with smaller and smaller steps.
env: BipedalWalker
algo: es
estimator: trrg
target: null
generations: 1000
sigma_min: 0.01
lr_min: 0.003
