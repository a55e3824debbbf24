"""Every way of obtaining a σ, and the run folder that records it."""
