"""The kinds of matrix that a solver can multiply by."""
