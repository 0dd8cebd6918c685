"""The linear-quadratic problem of one step, with and without constraints."""
