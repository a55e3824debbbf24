"""The ways to find a top eigenpair, and the choice among them."""
