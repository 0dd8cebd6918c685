"""Meshes, finite element spaces, quadrature and sparse solvers."""
