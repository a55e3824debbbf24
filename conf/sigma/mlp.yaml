# A small neural network from one number to one number.
family: mlp
layers: 8
width: 20
activation: tanh   # tanh or relu
init: orthogonal   # the starting weights: orthogonal, or torch for nn.Linear's default
