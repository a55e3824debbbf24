# @package _global_
# Minimise beta* over the parameters of sigma=tanh, zshape or step, by the Nelder-Mead simplex method.
defaults:
  - override /sigma: tanh

method:
  name: nelder_mead
  restarts: 3   # searches to run, of which the best is kept
