# @package _global_
# Learn a transform of the entries with sigma. How far it must be bounded depends on n, so this
# trains near the sizes that it is meant for.
defaults:
  - override /transform: learned
  - override /sigma: tanh

objective: recovery
# At this n the best sigma is steeper than the one with the lowest threshold, so sigma starts from
# the paper's and moves slowly.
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
