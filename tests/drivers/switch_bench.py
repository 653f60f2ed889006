"""A relay switch's driver on its emulator, with one command or reply open to tampering."""

from contextlib import closing, contextmanager
from types import SimpleNamespace

from drivers.base import BoardSpec
from drivers.registry import create_driver
from sim.boards import EmulatedBoard


def switch_spec(*sizes, port="sim", **options):
    banks = tuple(tuple(range(sum(sizes[:i]), sum(sizes[: i + 1]))) for i in range(len(sizes)))
    return BoardSpec(
        kind="switch",
        port=port,
        baud=2_000_000,
        timeout_ms=60,
        antennas=sum(sizes),
        rf_chains=len(sizes),
        banks=banks,
        options=options,
    )


@contextmanager
def bench(name, *sizes, driver_options=None, **options):
    with EmulatedBoard(name, switch_spec(*sizes, **options)) as board:
        spec = switch_spec(*sizes, port=board.port, **(options if driver_options is None else driver_options))
        with closing(create_driver(name, spec)) as driver:
            about = driver.connect()
            yield SimpleNamespace(board=board, device=board.device, driver=driver, about=about)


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
