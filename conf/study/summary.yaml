# beta*, and how well the top eigenvalue detects on new matrices of two sizes.
name: summary
n: null             # null is the size that the source was trained at, else 100
beta: null          # null is the strength that it was trained at, else 1.3
large_n: 1000       # the second size; 2n is used if this is not above n
weak_beta: 0.9      # a second strength, tried at that size
trials: 2000        # matrices of each label at n; fewer are used if n is large
large_trials: 200   # matrices of each label at large_n
