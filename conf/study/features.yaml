# A run that uses row features, beside the matrix alone and the features alone.
name: features
n: 2000
k: null      # rows in the block; null is faint: 25 at this n, or 40 if the signal has both signs
trials: 200  # with a block, and as many without
depth: 12    # at which the learned field is tried too
