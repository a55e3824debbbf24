# A small graph network gives each row a shift and a scale, from its degree and any features.
name: network
layers: 3   # rounds of message passing
width: 32   # channels in a row's state
relative: true   # a row's scale is relative to the others of its matrix; false can scale a whole matrix
