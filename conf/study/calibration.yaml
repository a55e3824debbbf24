# How often nlap find gives p ≤ 0.05 on inputs that have no block.
name: calibration
runs: 200        # of each case
simulations: 19  # in each run's test of the whole input
blocks: 1        # sought in each run, or all
files: []        # your own files, each of which is shuffled to make further cases
only: []         # keep the cases with one of these texts in their title, as in [counts,narrow]
