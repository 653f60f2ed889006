"""Every byte of an update, damaged in turn, on a link with no delay."""

from itertools import count

import pytest

from tests.drivers.switch_bench import BASIC


@pytest.mark.parametrize(
    "damage",
    [lambda byte: b"", lambda byte: bytes([byte ^ 1]), lambda byte: bytes([byte ^ 2])],
    ids=["lost", "bit 0", "bit 1"],
)
@pytest.mark.parametrize(
    ("name", "size", "options"),
    [
        ("scpi", 6, {}),
        ("scpi", 6, {"knows": BASIC}),
        ("scpi", 4, {"model": "34970A"}),
        ("scpi", 2, {"channels": [[2301, 2302], [2303, 2304]]}),
        ("scpi", 2, {"model": "34980A", "fitted": {"modules": {1: "34946A"}}}),
        ("minicircuits", 2, {}),
        ("minicircuits", 4, {"password": "x"}),
        ("minicircuits", 6, {}),
    ],
    ids=["S46", "S46 untagged", "34970A", "matrix", "sensed", "SPDT", "SP4T", "SP6T"],
)
def test_an_update_survives_any_one_damaged_byte(switch, name, size, options, damage):
    def carry(data):
        nonlocal left
        at, left = left, left - len(data)
        return data[:at] + damage(data[at]) + data[at + 1 :] if 0 <= at < len(data) else data

    b, left = switch(name, size, size, **options), -1
    b.link.outward = b.link.inward = carry
    for place in count():
        b.driver.apply((0, size))
        left = place
        b.driver.apply((1, size + 1))
        assert b.device.latched == (1, size + 1), place
        if left >= 0:
            break
    assert place > 20
    assert b.driver.counters["retries"]
