# @package _global_
# A run of a few seconds, to see that a setup works.
data:
  samples: 2000
trainer:
  max_epochs: 5
