family: table
knots: 16
