from contextlib import ExitStack, closing

import pytest

from tests.firmware.devices import TARGETS, Builder


@pytest.fixture(scope="session")
def builder(tmp_path_factory):
    return Builder(tmp_path_factory.mktemp("firmware"))


@pytest.fixture(params=TARGETS)
def target(request):
    return request.param


@pytest.fixture
def start(builder):
    """Starts firmware. At the end of the test it must exit cleanly, with no word from the sanitizers."""
    with ExitStack() as running:
        yield lambda target, spec, **identity: running.enter_context(
            closing(TARGETS[target](builder, spec, **identity))
        )
