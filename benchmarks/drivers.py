"""Each serial driver's update, against the wire time of the bytes that it really exchanges.

The emulator runs in another process at 115200 baud. None of these has a delay of its own, so the bound
is 1.25 times the wire time alone.
"""

from __future__ import annotations

import multiprocessing
import random
import statistics
import sys
from contextlib import closing
from dataclasses import replace
from multiprocessing.connection import Connection
from time import perf_counter, sleep

from drivers.base import BoardSpec, State
from drivers.link import BITS_PER_BYTE
from drivers.registry import create_driver
from sim.boards import EmulatedBoard

TARGET = 1.25
UPDATES = 100
IDLE_S = 0.02  # between updates, as in a loop: a machine is slower when it has just been idle

_RIS = BoardSpec(kind="ris", port="", elements=32, bits=4)
_PANEL = replace(_RIS, elements=256, bits=1)
_SWITCH = BoardSpec(kind="switch", port="", antennas=16, rf_chains=6)
_RELAYS = replace(_SWITCH, rf_chains=4, banks=tuple(tuple(range(i, i + 4)) for i in range(0, 16, 4)))
CASES = {
    "native RIS, 32 × 4 bits": ("native", _RIS),
    "native switch, 6 of 16": ("native", _SWITCH),
    "opensourceris": ("opensourceris", _PANEL),
    "opensourceris, no read-back": ("opensourceris", replace(_PANEL, read_back=False)),
    "scpi, S46": ("scpi", replace(_RELAYS, options={"model": "S46"})),
    "scpi, 34970A": ("scpi", replace(_RELAYS, options={"model": "34970A"})),
}


def emulate(name: str, spec: BoardSpec, host: Connection) -> None:
    """Sends its port, then answers each request with the bytes exchanged so far and the latched state."""
    board, exchanged = EmulatedBoard(name, spec), 0
    receive = board.device.receive

    def counted(data: bytes) -> bytes:
        nonlocal exchanged
        reply = receive(data)
        exchanged += len(data) + len(reply)
        return reply

    board.device.receive = counted
    with board:
        host.send(board.port)
        while host.recv():
            host.send((exchanged, board.latched))


def random_state(spec: BoardSpec, rng: random.Random) -> State:
    if spec.kind == "ris":
        return tuple(rng.getrandbits(spec.bits) for _ in range(spec.elements))
    if spec.banks:
        return tuple(rng.choice(bank) for bank in spec.banks)
    return tuple(rng.sample(range(spec.antennas), spec.rf_chains))


def measure(name: str, spec: BoardSpec) -> list[tuple[int, float]]:
    """The bytes and the seconds of each update."""
    context = multiprocessing.get_context("spawn")
    emulator, its_end = context.Pipe()
    process = context.Process(target=emulate, args=(name, spec, its_end), daemon=True)
    process.start()
    its_end.close()
    rng, updates = random.Random(0), []
    with closing(create_driver(name, replace(spec, port=emulator.recv()))) as driver:
        driver.connect()
        emulator.send(True)
        before, _ = emulator.recv()
        for _ in range(UPDATES):
            state = random_state(spec, rng)
            sleep(IDLE_S)
            start = perf_counter()
            driver.apply(state)
            took_s = perf_counter() - start
            emulator.send(True)
            exchanged, latched = emulator.recv()
            if latched != state:
                raise SystemExit(f"{name} confirmed a state that the board does not hold.")
            updates.append((exchanged - before, took_s))
            before = exchanged
    emulator.send(False)
    process.join()
    return updates


def ratio_deciles(updates: list[tuple[int, float]], byte_s: float) -> list[float]:
    return statistics.quantiles((seconds / (size * byte_s) for size, seconds in updates), n=10)


def main() -> int:
    print(f"Emulated boards; medians of {UPDATES} updates, each after {1000 * IDLE_S:g} ms idle")
    print(f"{'driver':30}{'bytes':>6}{'wire ms':>9}{'update ms':>11}{'ratio':>7}{'p90':>7}")
    missed = False
    for label, (name, spec) in CASES.items():
        updates, byte_s = measure(name, spec), BITS_PER_BYTE / spec.baud
        size, took_s = map(statistics.median, zip(*updates, strict=True))
        deciles = ratio_deciles(updates, byte_s)
        ratio = deciles[4]
        missed |= ratio > TARGET
        print(
            f"{label:30}{size:6.0f}{1000 * size * byte_s:9.2f}{1000 * took_s:11.2f}{ratio:7.2f}"
            f"{deciles[8]:7.2f}  {'MISSED' if ratio > TARGET else 'within'} {TARGET}"
        )
    return missed


if __name__ == "__main__":
    sys.exit(main())
