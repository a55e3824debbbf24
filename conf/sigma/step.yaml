# A step function.
family: step
knots: 16   # points at which it jumps
