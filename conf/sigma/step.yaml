family: step
knots: 16
