"""The three ways in which a job ends other than by finishing."""


class InputError(ValueError):
    """The user's mistake. The message names the key, the value and the remedy."""


class RunError(RuntimeError):
    """A valid job failed: a solver did not converge, or a file could not be written."""


class Stopped(Exception):
    """A job was asked to stop early, and can be resumed."""
