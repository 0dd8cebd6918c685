"""The iterations that lead to a minimum."""
