"""Snapshots and POD."""
