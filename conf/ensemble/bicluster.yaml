# Rectangular noise, of data.n rows and data.columns columns, in which a random block is raised.
defaults:
  - submatrix
  - _self_

model: bicluster
# The block's shape: (its rows / sqrt(all rows)) / (its columns / sqrt(all columns)).
# At 1 it stands out equally in the row sums and the column sums. Above 1 it is taller.
balance: 1.0
