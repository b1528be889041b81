# PPO's part of stepwise.yaml.
algo: ppo
gae_lambda: 0.9
entropy: 0.003
methods:
  - {estimator: glr}
  - {estimator: trrg, c: 0.5}
  - {estimator: slrg}
  - {estimator: brg, alpha: 1.5}
