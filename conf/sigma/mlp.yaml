family: mlp
layers: 8
width: 20
activation: tanh   # tanh or relu
init: orthogonal   # orthogonal, or torch for nn.Linear's default
