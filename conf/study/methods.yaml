# The sigma that each method finds, side by side with its beta*.
name: methods
restarts: 1      # for each search
samples: 24000   # matrices for the MLP, which is learned from data
epochs: 12       # likewise for the MLP
