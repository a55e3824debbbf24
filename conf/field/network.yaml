# A small graph network gives each row a shift and a scale, from its degree and any features.
name: network
layers: 3   # rounds of message passing
width: 32   # channels in a row's state
