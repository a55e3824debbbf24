"""What edges or a matrix mean: a graph or real values, with one mode or two."""
