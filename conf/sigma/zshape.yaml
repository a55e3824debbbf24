# @package _global_
sigma:
  family: zshape
optimizer:
  lr: 0.03
  weight_decay: 0.0
