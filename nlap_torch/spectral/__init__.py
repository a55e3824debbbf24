"""The σ-Laplacian as an operator, its solvers, and one backward rule."""
