from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from drivers.registry import create_driver
from sim.boards.server import PortServer


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def driver_for(cleanup):
    """Makes a native driver for a port, not yet connected."""
    return lambda spec, port: cleanup.enter_context(
        closing(create_driver("native", replace(spec, port=port)))
    )


@pytest.fixture
def serve(cleanup):
    """Puts a function from bytes to bytes behind a port."""
    return lambda receive, tcp=False: (
        cleanup.enter_context(closing(PortServer(receive, b"\0", 10**7, tcp))).port
    )
