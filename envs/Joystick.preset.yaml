# The defaults for env=envs/joystick.py:Joystick under ppo, a2c and qac.
stepwise:
  n_envs: 512
  n_steps: 24
  hidden: [128, 64]
  value_hidden: [128, 64]
  activation: elu
  gamma: 0.97
  sigma: 0.5
  lr_decay: 1  # It still gains at the end.
  generations: 1000
  eval_every: 200
  final_episodes: 10
  log_info: [velocity_error:mean, turning_error:mean, gait:mean, fell]
ppo:
  batch_size: 2048
