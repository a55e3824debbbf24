# A sparse random graph with two communities. beta = 1 is the Kesten-Stigum threshold.
model: communities
degree: 4.0   # the mean degree
