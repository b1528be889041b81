# Every cell of Tables 2 to 5 of Parmas and Sugiyama (2019): 35 settings of the swing-up.
#
#     python -m esgrad.sweep configs/paper/swingup_tables.yaml
#
# studies/parmas_tables.py runs this sweep, and prints it beside the paper's numbers.
seeds: 10
cases:
  - {reward_noise: 0, estimator: [glr, slrg, trrg]}
  - {reward_noise: 90, estimator: [glr, slrg, trrg, brg]}

env: CartPoleSwingUp

hidden: [10]
recurrent: false
normalize_obs: false
init_gain: 0

algo: es
c: 0.5
alpha: 1.1
popsize: 32
episodes: 1
sigma: 0.5
sigma_decay: 1
sigma_min: 0
lr: [0.001, 0.003, 0.005, 0.008, 0.01]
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
final_episodes: 0  # The tables have no such score.
tensorboard: false
