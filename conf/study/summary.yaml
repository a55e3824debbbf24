name: summary
n: null      # the training size, or 100
beta: null   # the training strength, or 1.3
large_n: 1000
weak_beta: 0.9
trials: 2000
large_trials: 200
