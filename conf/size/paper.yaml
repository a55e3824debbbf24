# The paper's sizes, and sizes to match for the studies that the paper does not have.
spectrum_n: 10000                    # rows of a matrix in the spectrum study
trials: 500                          # matrices for each point in phase_transition, dense and transform
detection_n: [100, 400, 1600, 3600]  # the sizes that detection compares
detection_trials: 1000               # matrices of each label at each of those sizes
depth_n: 2000                        # rows of a matrix in depth, prior, transform and warm_start
depth_trials: 400                    # matrices for each point in depth, prior and warm_start
