# @package _global_
# Minimise beta* over the parameters of sigma=tanh, zshape or step, by a grid search.
defaults:
  - override /sigma: tanh

method:
  name: grid
  restarts: 3   # searches to run, of which the best is kept
