"""Errors whose message is meant for the user: the cause, then the fix."""


class InputError(ValueError):
    """A config, file, argument or frame cannot be used."""


class FrameError(InputError):
    """One frame of CSI cannot be used. Later frames may be fine."""


class RunError(RuntimeError):
    """The input is fine, but the run cannot go on."""
