"""Entry laws and random matrix models."""
