"""What a table of cells holds: edges or a matrix, and in which rows and columns."""
