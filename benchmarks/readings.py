"""One reading through the bench, beside the board and the meter alone: python -m benchmarks.readings

An emulated OpenSourceRIS at 115200 baud and an instrument that answers at once run in another process.
"Alone" is the drivers' own confirmed update and measurement. The two alternate in blocks.
"""

from __future__ import annotations

import multiprocessing
import statistics
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing
from multiprocessing.connection import Connection

import numpy as np

from controller.bench.meters import create_meters
from controller.config import Config, parse_config
from controller.daemon import open_daemon
from controller.events.journal import Journal
from controller.security import Guard
from drivers.base import State
from drivers.registry import create_driver
from sim.bench import emulate

TARGET = 1.25
BLOCKS, READINGS = 3, 40
METERS = {
    "vna": {"frequency_hz": 5.5e9},
    "analyser": {"frequency_hz": 5.5e9},
    "iq": {"sample_rate_hz": 1e6, "tone_hz": 1e5},
    "zeromq": {},
}


def _host(config: Config, pipe: Connection) -> None:
    with emulate(config) as bench:
        pipe.send(bench.config.tables())
        pipe.recv()


def _times_s(read: Callable[[State], object]) -> list[float]:
    times = []
    for codes in np.random.default_rng().integers(2, size=(READINGS, 256)).tolist():
        started = time.perf_counter()
        read(tuple(codes))
        times.append(time.perf_counter() - started)
    return times


def alone(config: Config) -> list[float]:
    (plan,), (meter,) = (
        config.boards().values(),
        create_meters(config, Guard(None, Journal()), tuple).values(),
    )
    with closing(create_driver(plan.driver, plan.spec)) as board, closing(meter):
        board.connect()
        meter.connect()
        return _times_s(lambda codes: (board.apply(codes), meter.measure()))


def through_the_bench(config: Config) -> list[float]:
    with open_daemon(config, Journal(), threading.Event()) as daemon:
        daemon.require_boards()
        return _times_s(lambda codes: daemon.prober.measure(codes, (0,), "power"))


def compare(driver: str) -> tuple[float, float]:
    tables = {
        "ris": {"driver": "opensourceris", "port": "sim", "elements": 256, "bits": 1},
        "csi": {"source": "power"},
        "meters": [{"driver": driver, "port": "sim", **METERS[driver]}],
        "publish": {"bind": "tcp://127.0.0.1:*"},
    }
    ours, theirs = multiprocessing.Pipe()
    host = multiprocessing.get_context("spawn").Process(target=_host, args=(parse_config(tables), theirs))
    host.start()
    try:
        config, bare, bench = parse_config(ours.recv()), [], []
        for _ in range(BLOCKS):
            bare += alone(config)
            bench += through_the_bench(config)
    finally:
        ours.send(None)
        host.join()
    return statistics.median(bare), statistics.median(bench)


def main() -> int:
    print(f"An emulated OpenSourceRIS, medians of {BLOCKS * READINGS} readings; {TARGET} times at most")
    missed = False
    for driver in METERS:
        bare_s, bench_s = compare(driver)
        missed |= (ratio := bench_s / bare_s) > TARGET
        verdict = "MISSED" if ratio > TARGET else "met"
        times = f"alone {1000 * bare_s:6.2f} ms, risctl {1000 * bench_s:6.2f} ms"
        print(f"  {driver:9} {times}: {ratio:.2f}, {verdict}")
    return missed


if __name__ == "__main__":
    sys.exit(main())
