# sigma = 0, which leaves the matrix as it is: plain PCA, as a baseline.
family: zero
