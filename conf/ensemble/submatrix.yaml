model: submatrix
noise: gaussian       # gaussian, sign, student, laplace or contaminated
freedom: 3.0          # of student
contamination: 0.05   # share of the entries of contaminated that are wider,
inflation: 5.0        # and by what factor
background: null      # a file whose entries are the noise
shift: 1.0            # how far the block is raised, in standard deviations of the noise
