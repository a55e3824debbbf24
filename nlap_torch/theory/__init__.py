"""Large-n predictions, with NumPy and SciPy only."""
