# Symmetric noise in which the entries of a random square block are raised.
model: submatrix
noise: gaussian       # gaussian, sign, student, laplace or contaminated
freedom: 3.0          # for student: the degrees of freedom
contamination: 0.05   # for contaminated: the fraction of entries that come from a wider Gaussian
inflation: 5.0        # for contaminated: how many times wider that is
background: null      # a file of your own, whose entries are resampled as the noise
shift: 1.0            # how far the block is raised, in standard deviations of the noise
