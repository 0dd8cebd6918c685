"""What is minimised, and under which constraints."""
