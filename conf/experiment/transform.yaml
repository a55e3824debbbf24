# @package _global_
# Learn a transform of the entries together with sigma. How tightly a transform has to be bounded
# depends on n, so this trains on matrices about as large as those that it is meant for.
defaults:
  - override /transform: learned
  - override /sigma: tanh

objective: recovery
# At this n the loss favours a steeper sigma than the one with the lowest beta*. So sigma starts
# from the paper's, and has a low learning rate.
init: paper_tanh
optimizer:
  lr: 0.001
  readout_lr: 0.03
data:
  n: 1200
  beta: 0.75
  samples: 600
  split: [0.8, 0.05, 0.15]
  batch_size: 8
  fresh: true
model:
  compress: true
monotonize:
  tail: 0.0001
trainer:
  max_epochs: 5
