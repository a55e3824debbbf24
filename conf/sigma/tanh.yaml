family: tanh
