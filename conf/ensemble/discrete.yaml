model: sparse_pca
eta: [1.0, 1.0, 1.0, 1.0, -1.0]   # equally likely values
density: null
sparsity: subset
