"""Mixed-integer control."""
