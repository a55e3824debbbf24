"""Compiled loops, which know arrays and nothing of torch's autograd."""
