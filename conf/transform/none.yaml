# Use the entries of the matrix as they are.
name: none
