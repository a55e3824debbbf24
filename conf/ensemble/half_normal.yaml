model: sparse_pca
eta: half_normal
density: null      # share of non-zero entries; beta / sqrt(n) if null
sparsity: subset   # subset or independent
