# @package _global_
sigma:
  family: tanh
optimizer:
  lr: 0.03
  weight_decay: 0.0
