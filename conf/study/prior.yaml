name: prior
n: ${size.depth_n}
beta: 0.7
trials: ${size.depth_trials}
share: 0.25   # of the rows that the prior favours
accuracies: [0.0, 0.25, 0.5, 0.75, 1.0]
