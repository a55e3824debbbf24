# Which blocks of a rectangular matrix are found, by how far they move the row and column sums.
name: two_mode
rows: 1200
columns: 300
points: 9   # along each axis of the diagram
trials: 8   # matrices for each cell
