# Straight lines between points, and constant outside them.
family: table
knots: 16   # the number of points
