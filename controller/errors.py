"""What the user is told: errors that give the cause and then the fix, and the log."""

import logging

log = logging.getLogger("risctl")


class InputError(ValueError):
    """A config, file, argument or frame cannot be used."""


class FrameError(InputError):
    """One frame of CSI cannot be used. Later frames may be fine."""


class RunError(RuntimeError):
    """The input is fine, but the run cannot go on."""
