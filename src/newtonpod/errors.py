"""The errors that users see. Each message names the cause and, where there is one, the remedy."""


class NewtonpodError(Exception):
    """Base of all errors that newtonpod raises on purpose."""


class InputError(NewtonpodError, ValueError):
    """An argument, config value or file cannot be used."""


class ConvergenceError(NewtonpodError, RuntimeError):
    """An iteration stopped short of its tolerance."""
