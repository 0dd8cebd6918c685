"""The θ-scheme, and the full-order model."""
