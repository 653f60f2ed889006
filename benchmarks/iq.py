"""The iq meter at 10 MS/s on one core: python -m benchmarks.iq

An emulated SDR streams from another process. The meter, with ZeroMQ's thread, reads without a pause.
It keeps up if it takes in the samples as fast as they are sent, and every reading is right.
"""

from __future__ import annotations

import multiprocessing
import os
import statistics
import sys
import time
from contextlib import closing
from dataclasses import replace
from multiprocessing.connection import Connection

from drivers.meters.base import MeterSpec
from drivers.meters.contract import Source
from drivers.meters.iq import IqMeter
from sim.meters.base import Signal
from sim.meters.iq import EmulatedSdr

RATE_HZ = 10e6
SECONDS = 3
LEAST_TAKEN, LARGEST_ERROR_DB = 0.99, 0.1
CHANGING, STEADY = (-60, -75, -66), (-60,)
CASES = {
    "tone, changing level": (1e6, CHANGING),
    "tone, steady level": (1e6, STEADY),
    "band, changing level": (None, CHANGING),
    "band, steady level": (None, STEADY),
}


def _pin(cores: set[int]) -> None:
    if cores:
        os.sched_setaffinity(0, cores)


def _host(spec: MeterSpec, pipe: Connection, cores: set[int]) -> None:
    _pin(cores)
    source = Source()
    with EmulatedSdr(spec, Signal(source.gain, 1e-6)) as sdr:
        pipe.send(sdr.port)
        while (level_db := pipe.recv()) is not None:
            source.set(level_db)
            pipe.send(level_db + sdr.gain_db)


def keeps_up(name: str, meter: IqMeter, pipe: Connection, levels_db: tuple[int, ...]) -> bool:
    meter.connect()
    meter.measure()
    clock, times_s, error_db = meter._stream.clock, [], 0.0
    count, began, cpu_began = clock.count, time.monotonic(), time.process_time()
    while (elapsed_s := time.monotonic() - began) < SECONDS:
        pipe.send(levels_db[len(times_s) % len(levels_db)])
        true_db, asked = pipe.recv(), time.monotonic()
        error_db = max(error_db, abs(meter.measure().power_db[0] - true_db))
        times_s.append(time.monotonic() - asked)
    taken, load = (clock.count - count) / elapsed_s / RATE_HZ, (time.process_time() - cpu_began) / elapsed_s
    met = taken >= LEAST_TAKEN and error_db <= LARGEST_ERROR_DB and load < 1
    print(
        f"  {name:21} {taken:6.1%} of the samples with {load:3.0%} of a core, a reading in "
        f"{1000 * statistics.median(times_s):3.0f} ms, off by {error_db:.2f} dB: {'met' if met else 'MISSED'}"
    )
    return met


def main() -> int:
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    _pin(set(cores[:1]))  # before ZeroMQ starts its thread
    print(
        f"An emulated SDR at {RATE_HZ / 1e6:g} MS/s, 20 ms late; "
        f"at least {LEAST_TAKEN:.0%} of the samples, and no reading off by over {LARGEST_ERROR_DB} dB"
    )
    missed = False
    for name, (tone_hz, levels_db) in CASES.items():
        spec = MeterSpec(port="sim", sample_rate_hz=RATE_HZ, tone_hz=tone_hz)
        ours, theirs = multiprocessing.Pipe()
        host = multiprocessing.get_context("spawn").Process(target=_host, args=(spec, theirs, set(cores[1:])))
        host.start()
        theirs.close()
        try:
            with closing(IqMeter(replace(spec, port=ours.recv()))) as meter:
                missed |= not keeps_up(name, meter, ours, levels_db)
        finally:
            ours.send(None)
            host.join()
    return missed


if __name__ == "__main__":
    sys.exit(main())
