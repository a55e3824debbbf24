# @package _global_
defaults:
  - override /sigma: tanh

method:
  name: differential_evolution
  restarts: 3
