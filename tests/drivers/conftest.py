from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import pytest

from drivers.registry import create_driver
from tests.drivers.switch_bench import connect_switch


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
def switch(monkeypatch):
    return partial(connect_switch, monkeypatch)
