"""Replies that fall behind their questions, on boards that lose their state again and again."""

import random
import re
from contextlib import suppress

import pytest

from drivers.errors import BoardError
from tests.drivers.switch_bench import BASIC
from tests.drivers.test_opensourceris import FIRST, LEFT_HALF, OFF, Bench


def confirms_only_the_truth(link, driver, device, states, clear):
    rng, behind, confirmed = random.Random(0), [], 0

    def delay(replies):
        behind.extend(re.findall(rb"[^\r\n]+[\r\n]+", replies))
        return b"".join(behind.pop(0) for _ in range(min(len(behind), rng.choice([0, *[1] * 7, 4]))))

    link.inward = delay
    for _ in range(1500):
        state = rng.choice(states)
        if rng.random() < 0.5:
            clear()
        with suppress(BoardError):
            driver.apply(state)
            assert device.latched == state
            confirmed += 1
    assert confirmed > 100


@pytest.mark.parametrize(
    ("name", "knows"),
    [("scpi", None), ("scpi", BASIC), ("minicircuits", None)],
    ids=["tagged", "untagged", "box"],
)
def test_a_switch(switch, name, knows):
    b = switch(name, 4, knows=knows)
    confirms_only_the_truth(b.link, b.driver, b.device, [(0,), (1,)], b.device.reboot)


@pytest.mark.parametrize("firmware", ["1.0", "1.1"])
def test_an_opensourceris(monkeypatch, firmware):
    b, rng = Bench(monkeypatch, firmware), random.Random(1)
    b.outward = lambda data: data if rng.random() < 0.9 else b""
    confirms_only_the_truth(
        b, b.driver, b.device, [FIRST, LEFT_HALF], lambda: setattr(b.device, "latched", OFF)
    )
