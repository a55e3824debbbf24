# The sizes of the studies' simulations: about a minute a study on two cores.
spectrum_n: 3000               # rows of a matrix in the spectrum study
trials: 25                     # matrices for each point in phase_transition, dense and transform
detection_n: [100, 400, 1600]  # the sizes that detection compares
detection_trials: 400          # matrices of each label at each of those sizes
depth_n: 1000                  # rows of a matrix in depth, prior, transform and warm_start
depth_trials: 100              # matrices for each point in depth, prior and warm_start
