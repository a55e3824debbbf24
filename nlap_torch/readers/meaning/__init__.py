"""What edges or a grid of numbers mean: a graph or real values, with one mode or two.

`graphs.py` takes edges. `grids.py` takes a grid, asks `alignment.py` how many modes it has, and
hands it to `squares.py` for one or to `rectangles.py` for two.
"""
