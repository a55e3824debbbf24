# @package _global_
# A few seconds, to try a setup.
data:
  samples: 2000
trainer:
  max_epochs: 5
