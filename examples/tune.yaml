# Tune the example policy with Optuna:
#   python evaluate.py -m --config-dir examples --config-name tune algo=examples/threshold_policy.yaml
defaults:
  - config
  - override hydra/sweeper: optuna
  - _self_

hydra:
  sweeper:
    direction: minimize
    n_trials: 20
    sampler: {seed: 0}
    params:
      algo.patience: tag(log, interval(1, 30))
