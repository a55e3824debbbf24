# The top eigenvalue, and its eigenvector's overlap with the signal, as the signal grows.
name: phase_transition
n: 2000
trials: ${size.trials}
betas: [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0]
compress: false   # project the all-ones direction out before taking the eigenvalue
