# Gaussian noise plus beta * x x^T, for a sparse unit vector x with positive entries of varying size.
model: sparse_pca
eta: half_normal   # the distribution of x's non-zero entries
density: null      # the fraction of x that is not zero; null is beta / sqrt(n)
sparsity: subset   # subset: exactly that fraction; independent: each entry by a coin of its own
