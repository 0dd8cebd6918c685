"""Reduced-order optimal control of semilinear parabolic equations."""
