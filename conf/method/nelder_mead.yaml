# @package _global_
defaults:
  - override /sigma: tanh

method:
  name: nelder_mead
  restarts: 3
