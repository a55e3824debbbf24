# Simulations against the paper's unproved prediction for a signal that is not sparse.
name: dense
n: 2000
trials: ${size.trials}
betas: [0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0]
