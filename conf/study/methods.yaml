name: methods
restarts: 1
samples: 24000   # for the MLP, which is learned from data
epochs: 12
