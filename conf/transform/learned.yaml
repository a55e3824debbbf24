# Pass each entry of the matrix through a function that is learned together with sigma.
name: learned
