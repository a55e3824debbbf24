# @package _global_
# The recipe of Ma and Kunisky's paper, with its failures: from some seeds sigma collapses to a
# constant, or ends with a high beta*.
solver: eigvalsh
data:
  n: 100
  beta: 1.3
  samples: 5000
  split: [0.6, 0.1, 0.3]
  batch_size: 200
sigma:
  init: torch
model:
  readout: linear
  clip: false
  grid: 0
optimizer:
  lr: 0.01
  readout_lr: 0.01
  weight_decay: 0.01
  schedule: plateau
  patience: 10
monotonize:
  method: running_max
trainer:
  max_epochs: 350
