# Whether approximate message passing needs fewer steps if it starts from the top eigenvector.
name: warm_start
n: ${size.depth_n}
betas: [0.8, 0.9, 1.0, 1.2]
trials: ${size.depth_trials}
steps: 30   # of message passing
