# @package _global_
# Learn a transform of the entries with sigma. How far it must be bounded depends on n, so this
# trains near the sizes that it is meant for.
defaults:
  - override /transform: learned
  - override /sigma: tanh

objective: recovery
data:
  n: 800
  beta: 0.85
  samples: 1000
  split: [0.8, 0.05, 0.15]
  batch_size: 16
  fresh: true
model:
  compress: true
monotonize:
  tail: 0.0001
trainer:
  max_epochs: 6
