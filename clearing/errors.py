"""Failures that the command line reports as a message rather than a traceback."""


class PeerwattError(Exception):
    """Something the user can put right. The message names the cause."""

    exit_status = 2


class InputError(PeerwattError, ValueError):
    """A file, option or message that cannot be used."""


class CheckFailed(PeerwattError):
    """The input was understood, and it did not pass."""

    exit_status = 1
