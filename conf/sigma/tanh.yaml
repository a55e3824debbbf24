# a * tanh(b * x).
family: tanh
