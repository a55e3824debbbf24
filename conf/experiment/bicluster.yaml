# @package _global_
# A sigma for the rows, one for the columns and a transform, on rectangular matrices.
defaults:
  - transform
  - override /ensemble: bicluster
  - _self_

data:
  n: 1200
  columns: 300
  beta: 0.85
  samples: 1000
model:
  compress: false
