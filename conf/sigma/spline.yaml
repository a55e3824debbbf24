# A smooth curve that is increasing and bounded by construction.
family: spline
knots: 16   # points at which its slope is a parameter
