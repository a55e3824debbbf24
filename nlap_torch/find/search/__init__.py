"""Ways to look for a block. They are handed weights and scores, and ask no kind of input."""
