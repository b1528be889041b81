# The cart-pole swing-up with noise, as in Parmas and Sugiyama (2019), Appendix H, Tables 4 and 5.
#
#     python -m esgrad.train configs/paper/swingup_noise.yaml estimator=trrg
#
# Keys at their defaults are spelt out too, so that no preset can change the protocol.
env: CartPoleSwingUp
reward_noise: 90  # On the returns that training sees. Evaluation has none.

hidden: [10]
recurrent: false
normalize_obs: false
init_gain: 0

algo: es
estimator: glr
c: 0.5
alpha: 1.1
popsize: 32
episodes: 1
sigma: 0.5
sigma_decay: 1
sigma_min: 0
lr: 0.005
lr_decay: 1
lr_min: 0
lr_sigma: 0
optimizer: sgd
momentum: 0
weight_decay: 0
shaping: none
top_pairs: null

generations: 2000
max_steps: null
max_seconds: null
max_episode_steps: null
target: null
eval_every: 10
eval_episodes: 32
eval_policy: draws  # The objective is the mean return of draws from the base distribution.
