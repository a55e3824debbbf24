# The phase transition with and without a transform of the entries.
name: transform
n: ${size.depth_n}
trials: ${size.trials}
betas: [0.0, 0.3, 0.45, 0.6, 0.75, 0.9, 1.1, 1.3, 1.5]
# If the source has no transform, each of these noises is tried with its likelihood ratio.
noises: [gaussian, student]
