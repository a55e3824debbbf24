# @package _global_
# Let Optuna search for the learning rates and weight decay that give an MLP the best `metric`.
# Needs nlap-torch[optuna].
defaults:
  - override /hydra/sweeper: optuna

metric: null
hydra:
  mode: MULTIRUN
  sweeper:
    direction: null         # it follows the metric
    n_trials: 30
    n_jobs: 1
    max_failure_rate: 1.0   # a trial that fails does not stop the search
    sampler:
      seed: 0
    params:
      optimizer.lr: tag(log, interval(3e-4, 3e-2))
      optimizer.weight_decay: interval(0.0, 4.0)
      optimizer.readout_lr: tag(log, interval(3e-3, 1e-1))
