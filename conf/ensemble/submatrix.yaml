model: submatrix
noise: gaussian   # gaussian, sign or student
