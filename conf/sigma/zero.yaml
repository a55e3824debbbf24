family: zero
