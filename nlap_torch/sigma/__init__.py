"""Nonlinearities, their monotonization and their file."""
