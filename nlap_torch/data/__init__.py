"""From an ensemble, a Dataset or files to batches. Nothing here knows of a model."""
