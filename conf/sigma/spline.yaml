family: spline
knots: 16
