# When a list of suspected rows helps to find the block, and when it hurts.
name: prior
n: ${size.depth_n}
beta: 0.7
trials: ${size.depth_trials}
share: 0.25                               # the fraction of all rows that is on the list
accuracies: [0.0, 0.25, 0.5, 0.75, 1.0]   # the fractions of the block that are on it
