# @package _global_
sigma:
  family: table
  knots: 16
optimizer:
  lr: 0.03
  weight_decay: 0.0
