"""Objectives, optimisers and model predictive control."""
