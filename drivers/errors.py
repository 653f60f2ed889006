"""What can go wrong with a board. Each message gives the cause, then the fix."""


class BoardError(Exception):
    """The board did not do what was asked, and what it holds is unknown."""


class PortError(BoardError):
    """The port cannot be opened, or went away. Only a new connection helps."""


class NoReplyError(BoardError):
    """The port is open, but no valid reply came in time."""


class RefusedError(BoardError):
    """The command was refused, and the board holds what it held before."""


class MismatchError(BoardError):
    """The board is not the one that the config describes. Trying again cannot help."""
