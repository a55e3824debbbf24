# @package _global_
# experiment=graphs, on sparse random graphs of which half have two communities.
defaults:
  - graphs
  - override /ensemble: communities
  - _self_

data:
  n: 200
  beta: 1.3
  samples: 2000
  split: [0.5, 0.1, 0.4]
trainer:
  max_epochs: 12
