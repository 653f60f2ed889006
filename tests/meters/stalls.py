"""For tests that must wait for a meter's time-out, and so keep it short."""

from contextlib import suppress
from functools import wraps

from drivers.errors import NoReplyError


def with_a_short_time_out(test):
    """Repeat a test that times out. A stall causes that now and then, and a faulty driver every time."""

    @wraps(test)
    def patiently(**arguments):
        for _ in range(4):
            with suppress(NoReplyError):
                return test(**arguments)
        return test(**arguments)

    return patiently
