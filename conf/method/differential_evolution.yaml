# @package _global_
# Minimise beta* over the parameters of sigma=tanh, zshape or step, by differential evolution.
defaults:
  - override /sigma: tanh

method:
  name: differential_evolution
  restarts: 3   # searches to run, of which the best is kept
