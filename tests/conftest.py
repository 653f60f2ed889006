from pathlib import Path

import pytest
import zmq
from hypothesis import settings

from tests.support import Sender, zmq_socket

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public channel files, which is no part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public channel files are not beside this checkout")
    return folder


@pytest.fixture
def sender():
    with zmq_socket(zmq.XPUB) as socket:
        socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        yield Sender(socket)
