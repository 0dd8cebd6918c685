"""The problem, its discretisation and the full-order model."""
