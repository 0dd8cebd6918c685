"""POD, bases, the reduced model and its error."""
