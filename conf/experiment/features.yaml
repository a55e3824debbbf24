# @package _global_
# Learn which of 8 row features mark the block, from one yes-or-no label a matrix.
defaults:
  - override /field: features
  - override /ensemble: marked
  - override /sigma: spline

init: paper_tanh
# One label says little about any row, so the rates are low and the matrices many.
optimizer:
  lr: 0.005
  readout_lr: 0.005
data:
  n: 144
  beta: 0.7
  samples: 37500
  split: [0.96, 0.008, 0.032]
  batch_size: 48
  fresh: true
trainer:
  max_epochs: 4
