"""The ways to find a top eigenpair, and the choice among them.

A new one is a subclass of `base.Solver`, or of `iterative.Iterative`, listed in `choice.REGISTRY`.
"""
