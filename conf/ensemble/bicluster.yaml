# data.n rows and data.columns columns.
defaults:
  - submatrix
  - _self_

model: bicluster
balance: 1.0   # (block's rows / sqrt(rows)) / (block's columns / sqrt(columns))
