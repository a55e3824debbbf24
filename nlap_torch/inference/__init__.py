"""From a user's matrix to its dense block and a p-value."""
