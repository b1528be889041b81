# The Q actor-critic's part of stepwise.yaml.
algo: qac
gae_lambda: 0.8
entropy: 0
methods:
  - {estimator: glr}
  - {estimator: trrg, c: 0.5}
  - {estimator: fd}
  - {estimator: mvd}
  - {estimator: pathwise}
  - {estimator: tre}
