# @package _global_
# As experiment=transform, on rectangular matrices: it learns a transform of the entries, a sigma
# for the rows and a sigma for the columns.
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
