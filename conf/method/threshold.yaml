# Gradient descent on beta* itself, for any family of sigma.
name: threshold
steps: 1500
lr: null   # null is 0.003 for an MLP, 0.01 for a table and 0.03 for other families
