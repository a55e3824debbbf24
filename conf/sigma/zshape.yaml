family: zshape
