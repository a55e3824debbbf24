# @package _global_
defaults:
  - override /sigma: tanh

method:
  name: grid
  restarts: 3
