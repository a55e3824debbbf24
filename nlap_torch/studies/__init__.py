"""Evaluations of a σ. Each gives a table and a figure."""
