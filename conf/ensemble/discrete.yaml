# Gaussian noise plus beta * x x^T, for a sparse unit vector x whose entries take a few values.
model: sparse_pca
eta: [1.0, 1.0, 1.0, 1.0, -1.0]   # x's non-zero entries are drawn from these, each equally likely
density: null      # the fraction of x that is not zero; null is beta / sqrt(n)
sparsity: subset   # subset: exactly that fraction; independent: each entry by a coin of its own
