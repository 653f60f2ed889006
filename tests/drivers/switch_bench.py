"""A relay switch's driver on its emulator, with one command or reply open to tampering."""

import random
import re
from types import SimpleNamespace

from drivers.base import BoardSpec
from drivers.boards.minicircuits import MiniCircuitsDriver
from drivers.boards.scpi import ScpiDriver
from sim.boards.minicircuits import MiniCircuitsDevice
from sim.boards.scpi import ScpiDevice
from tests.drivers.direct import DirectLink, instant
from tests.drivers.specs import PATIENT_MS

KINDS = {"scpi": (ScpiDriver, ScpiDevice), "minicircuits": (MiniCircuitsDriver, MiniCircuitsDevice)}
# Lines that a SCPI instrument may be limited to.
BASIC = rb"\*OPC\?|SYST:ERR\?|:CLOS\?|(:close|:open|ROUT:(CLOS\??|OPEN)) \(@[\d,]+\)"
NAMED = BASIC + rb"|\*IDN\?|SYST:CTYP\? \d+"


def switch_spec(*sizes, **options):
    banks = tuple(tuple(range(sum(sizes[:i]), sum(sizes[: i + 1]))) for i in range(len(sizes)))
    return BoardSpec(
        kind="switch",
        port="sim",
        baud=2_000_000,
        timeout_ms=PATIENT_MS,
        antennas=sum(sizes),
        rf_chains=len(sizes),
        banks=banks,
        options=options,
    )


def connect_switch(
    monkeypatch, name, *sizes, driver_options=None, knows=None, refusal=b"", fitted=None, **options
):
    """The device obeys only the lines that match `knows`, and says `refusal` to the others.

    `fitted` holds the emulator's own arguments.
    """
    monkeypatch.setattr("secrets.choice", random.Random(0).choice)  # the first SCPI tag
    driver_class, device_class = KINDS[name]
    device = device_class(switch_spec(*sizes, **options), **fitted or {})
    driver = driver_class(
        instant(switch_spec(*sizes, **(options if driver_options is None else driver_options)))
    )
    partial = b""

    def limited(data):
        nonlocal partial
        *lines, partial = (partial + data).split(b"\n")
        return b"".join(
            device.receive(line + b"\n") if re.fullmatch(knows, line) else refusal for line in lines if line
        )

    link = DirectLink(monkeypatch, driver_class, limited if knows else lambda data: device.receive(data))
    return SimpleNamespace(device=device, driver=driver, link=link, about=driver.connect())


def tamper(device, trigger, command=None, reply=None, times=1):
    """Change the next commands that hold `trigger`, or their replies. Returns those met so far."""
    receive, met = device.receive, []

    def tampered(data):
        if trigger not in data or len(met) >= times:
            return receive(data)
        met.append(data)
        answer = receive(command(data) if command else data)
        return reply(answer) if reply else answer

    device.receive = tampered
    return met
