"""Every way of obtaining a σ from settings, and the run folder that records it."""
