# @package _global_
# Learn which of 8 row features give the signs of a block that the degrees cannot see.
defaults:
  - override /field: features
  - override /ensemble: signed
  - override /sigma: tanh

# At this n the loss favours a flatter sigma than the one with the lowest beta*. So sigma starts
# from the paper's, and has a low learning rate.
init: paper_tanh
optimizer:
  lr: 0.0002
  readout_lr: 0.004
data:
  n: 144
  beta: 1.0
  samples: 37500
  split: [0.96, 0.008, 0.032]
  batch_size: 48
  fresh: true
trainer:
  max_epochs: 4
