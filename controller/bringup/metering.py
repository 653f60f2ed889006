"""Identify and time the meters, and find out whether they follow the surface."""

from __future__ import annotations

import statistics
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing

from controller.bench.meters import Meters, ProbeError, create_meters
from controller.bench.prober import AbandonedError
from controller.bringup.findings import Finding, Verdict
from controller.config import Config
from controller.config.loading import override
from controller.daemon import open_daemon
from controller.errors import InputError, RunError
from controller.estimation.training import switch_settings
from controller.events.journal import Journal
from controller.search.meter_check import CAUSES
from controller.security import Guard
from drivers.errors import MismatchError
from drivers.meters.base import Meter

READINGS = 3


def examine_meters(config: Config, write: bool, stop: threading.Event) -> Iterator[Finding]:
    """With `write`, which needs sound boards, it alternates patterns too, and then restores the boards."""
    ended, sound = threading.Event(), True
    antennas = switch_settings(config.build_system(), None)[0]
    try:
        with (guard := Guard(config.security, Journal())).admitting():
            for name, meter in create_meters(config, guard, lambda: antennas).items():
                if not stop.is_set():
                    sound &= yield from _examine(name, meter, config, threading.Event())
        if sound and write and not stop.is_set():
            yield _check_against_patterns(config, ended)
        elif sound:
            yield Finding(
                Verdict.NOTE, "meters", "--write also finds their lag, and whether they see the surface"
            )
    except (InputError, MismatchError) as error:
        yield Finding(Verdict.MISMATCH, "meters", str(error))
    except RunError as error:
        yield Finding(Verdict.FAILED, "meters", str(error))


def _examine(
    name: str, meter: Meter, config: Config, done: threading.Event
) -> Generator[Finding, None, bool]:
    with closing(Meters({name: meter}, Journal(), done)) as meters:
        try:
            meters.connect(name)
            where = "emulated" if meter.spec.port in config.sim.ports else f"on {meter.spec.port}"
            if about := meters.about[name]:
                yield Finding(Verdict.OK, name, f"{where}: {about}")
            times_ms = []
            for _ in range(READINGS):
                started, seen = time.perf_counter(), meters.measure()
                times_ms.append(1000 * (time.perf_counter() - started))
        except ProbeError as error:
            # A radio's own responder is often started after risctl, so only an instrument has failed.
            yield Finding(
                Verdict.FAILED if config.meters else Verdict.NOTE, name, str(error).removeprefix(f"{name}: ")
            )
            return False
        finally:
            done.set()
    levels = ", ".join(f"{level:.1f}" for level in seen.power_db)
    yield Finding(
        Verdict.OK, name, f"reads {levels} dB; a reading takes {statistics.median(times_ms):.1f} ms"
    )
    if seen.warning:
        yield Finding(Verdict.FAILED, name, seen.warning)
    return True


def _check_against_patterns(config: Config, ended: threading.Event) -> Finding:
    with open_daemon(override(config, {"loop.on_exit": "keep"}), Journal(), ended, publish=False) as daemon:
        daemon.require_boards()
        with daemon.bench.restoring():
            held = daemon.boards.held().antennas
            try:
                report = daemon.prober.check_meter(
                    daemon.bench.selection() or switch_settings(config.build_system(), held)[0]
                )
            except AbandonedError as error:
                return Finding(Verdict.FAILED, "meters", str(error))
    if report.sees_surface == "yes":
        return Finding(Verdict.OK, "meters", str(report))
    return Finding(
        Verdict.FAILED if report.sees_surface == "no" else Verdict.NOTE, "meters", f"{report}. {CAUSES}"
    )
