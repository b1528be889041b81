# BipedalWalker as in Parmas and Sugiyama (2019), Appendix H, Tables 6 and 7.
#
#     python -m esgrad.train configs/paper/walker.yaml estimator=trrg
#
# Keys at their defaults are spelt out too, so that no preset can change the protocol.
env: BipedalWalker
reward: estool  # The tables' 390 is beyond Gymnasium's scale, and the paper builds on estool.
reward_noise: 0

hidden: [40, 40]
recurrent: false
normalize_obs: false
init_gain: 0

algo: es
algo_kwargs: {dtype: float64}
estimator: glr
c: 0.5
popsize: 256
episodes: 4
sigma: 0.04
sigma_decay: 1
sigma_min: 0
lr: 0.01
lr_decay: 1
lr_min: 0
lr_sigma: 0
optimizer: adam
beta1: 0.99
beta2: 0.999
weight_decay: 0
shaping: std
top_pairs: null

generations: 2000
max_steps: null
max_seconds: null
max_episode_steps: null
target: null
eval_every: 10
eval_episodes: 256
eval_policy: draws  # The objective is the mean return of draws from the base distribution.
final_episodes: 100
