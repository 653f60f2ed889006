"""Every byte of an update, damaged in turn, on a link with no delay."""

from dataclasses import replace
from itertools import count

import pytest

from drivers.minicircuits import MiniCircuitsDriver
from drivers.scpi import ScpiDriver
from sim.boards.minicircuits import MiniCircuitsDevice
from sim.boards.scpi import ScpiDevice
from tests.drivers.switch_bench import switch_spec


class NoisyLink:
    def __init__(self, device):
        self.device, self.waiting = device, b""
        self.damage, self.bytes_before_damage = None, -1

    def write(self, data):
        self.waiting += self.carry(self.device.receive(self.carry(data)))

    def read(self, deadline):
        data, self.waiting = self.waiting, b""
        return data

    def carry(self, data):
        at = self.bytes_before_damage
        self.bytes_before_damage -= len(data)
        return data[:at] + self.damage(data[at]) + data[at + 1 :] if 0 <= at < len(data) else data

    def close(self):
        pass


@pytest.mark.parametrize(
    "damage",
    [lambda byte: b"", lambda byte: bytes([byte ^ 1]), lambda byte: bytes([byte ^ 2])],
    ids=["lost", "bit 0", "bit 1"],
)
@pytest.mark.parametrize(
    ("driver_class", "device_class", "size", "options"),
    [
        (ScpiDriver, ScpiDevice, 6, {}),
        (ScpiDriver, ScpiDevice, 4, {"model": "34970A"}),
        (ScpiDriver, ScpiDevice, 2, {"channels": [[2301, 2302], [2303, 2304]]}),
        (MiniCircuitsDriver, MiniCircuitsDevice, 2, {}),
        (MiniCircuitsDriver, MiniCircuitsDevice, 4, {"password": "x"}),
        (MiniCircuitsDriver, MiniCircuitsDevice, 6, {}),
    ],
    ids=["S46", "34970A", "matrix", "SPDT", "SP4T", "SP6T"],
)
def test_an_update_survives_any_one_damaged_byte(
    monkeypatch, driver_class, device_class, size, options, damage
):
    spec = replace(switch_spec(size, size, **options), baud=10**9, timeout_ms=0.01)
    device, driver = device_class(spec), driver_class(spec)
    link = NoisyLink(device)
    monkeypatch.setattr(f"{driver_class.__module__}.Link", lambda *_, **__: link)
    driver.connect()
    for at in count():
        driver.apply((0, size))
        link.damage, link.bytes_before_damage = damage, at
        driver.apply((1, size + 1))
        assert device.latched == (1, size + 1), at
        if link.bytes_before_damage >= 0:
            break
    assert at > 20
    assert driver.counters["retries"]
