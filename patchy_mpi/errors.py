"""The failures that a caller can tell apart, each with the command's exit status."""


class PatchyError(Exception):
    """A failure whose message is meant for the user."""

    exit_status = 1


class InputError(PatchyError, ValueError):
    """The problem, an option or a file is wrong."""

    exit_status = 2


class NotConverged(PatchyError):
    """The iteration limit was hit. No result is written."""

    exit_status = 3


class Stopped(PatchyError):
    """A signal stopped the solve, and `resume=True` continues it."""

    exit_status = 75


class AccuracyWarning(UserWarning):
    """The result is complete, but less accurate than its grid suggests."""


class Restart(Exception):
    """Not a failure: every rank must begin again with another scheme."""
