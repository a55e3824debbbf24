name: transform
n: ${size.depth_n}
trials: ${size.trials}
betas: [0.0, 0.3, 0.45, 0.6, 0.75, 0.9, 1.1, 1.3, 1.5]
noises: [gaussian, student]   # for a source with no transform, which gets the likelihood's
