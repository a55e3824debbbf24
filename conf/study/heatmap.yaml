# beta* over each pair of the parameters of sigma=zshape.
name: heatmap
points: 48   # along each axis
