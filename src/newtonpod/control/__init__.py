"""Objectives, optimisers, model predictive control and mixed-integer control."""
