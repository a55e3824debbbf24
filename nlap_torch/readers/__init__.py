"""From a user's file or object to a labelled matrix."""
