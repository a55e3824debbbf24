"""What is done to values before a search: normalising, correlating and transforming them."""
