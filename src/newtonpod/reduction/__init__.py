"""The reduced model, its solvers and its error."""
