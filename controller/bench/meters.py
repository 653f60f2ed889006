"""A bench's meters, read at the same time and as one."""

from __future__ import annotations

import difflib
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from controller.bench.responder import Responder
from controller.config import Config
from controller.config.meters import ZEROMQ
from controller.errors import InputError, RunError
from controller.events.journal import Journal
from controller.events.types import Json
from controller.security import Guard
from drivers.base import State
from drivers.errors import BoardError, MismatchError
from drivers.meters.base import Measurement, Meter, MeterSpec
from drivers.meters.registry import METERS, create_meter

LARGEST_DB = 4000.0

Result = TypeVar("Result")


class ProbeError(Exception):
    """One probe gave no usable measurement. The next may."""


def create_meters(config: Config, guard: Guard, antennas: Callable[[], State]) -> dict[str, Meter]:
    """The config's meters by name, not yet connected. `antennas` says what is on the chains."""
    csi = config.csi
    if not config.meters:
        spec = MeterSpec(port=csi.endpoint, timeout_ms=csi.probe_timeout_ms)
        return {csi.endpoint_key: Responder(spec, csi.endpoint_key, config, guard, antennas)}
    meters: dict[str, Meter] = {}
    for key, table in config.named_meters().items():
        if table.driver == ZEROMQ:
            meters[key] = Responder(table.spec(), f"{key}.port", config, guard, antennas)
        elif table.driver in METERS:
            try:
                meters[key] = create_meter(table.driver, table.spec())
            except MismatchError as error:
                raise MismatchError(f"{key}: {error}") from error
        else:
            names = sorted([*METERS.names(), ZEROMQ])
            nearest = difflib.get_close_matches(table.driver, names, n=1)
            fix = f"Did you mean {nearest[0]}?" if nearest else f"Choose one of {', '.join(names)}."
            raise InputError(f"{key}.driver: there is no driver {table.driver!r}. {fix}")
        if csi.source == "sounding" and not meters[key].has_phase:
            raise InputError(f'{key} measures no phase, which a sounding needs. Set csi.source = "power".')
    return meters


class Meters:
    """Connects each meter when it is needed, and again after any fault. One thread at a time measures.

    Receivers are numbered from 0 across the meters, in order.
    """

    def __init__(self, meters: Mapping[str, Meter], journal: Journal, stop: threading.Event) -> None:
        self.by_name = dict(meters)
        self.about: dict[str, str] = {}  # of each meter that is connected, how it describes itself
        self.troubles: dict[str, BoardError] = {}
        self._journal = journal
        self._receivers: dict[str, int] = {}
        self._pool = ThreadPoolExecutor(len(meters), "meter")  # it starts threads only when used
        for meter in meters.values():
            meter.stop = stop

    def connect(self, name: str) -> None:
        """Connect the meter, if need be. Raises ProbeError, or MismatchError if trying again cannot help."""
        if name not in self.about:
            self.about[name] = self._guarded(name, self.by_name[name].connect)
            if self.about[name]:
                self._journal.note("connected", f"{name} connected: {self.about[name]}")

    def measure(self) -> Measurement:
        """One measurement from every meter, joined. Raises as `connect` does."""
        first, *others = self.by_name
        pending = [self._pool.submit(self._measure, name) for name in others]
        try:
            parts = [self._measure(first)]
        finally:
            for future in pending:
                future.exception()  # so that no meter is still in use
        parts += [future.result() for future in pending]
        if not others:
            return parts[0]
        channels = [part.channel for part in parts if part.channel is not None]
        alike = len(channels) == len(parts) and len({(c.shape[:-2], c.shape[-1]) for c in channels}) == 1
        power_db = tuple(level for part in parts for level in part.power_db)
        return Measurement(power_db, np.concatenate(channels, axis=-2) if alike else None, parts[0].noise_dbm)

    def health(self) -> dict[str, Json]:
        return {
            name: {
                "online": name in self.about and name not in self.troubles,
                "trouble": str(trouble) if (trouble := self.troubles.get(name)) else None,
                **meter.counters,
            }
            for name, meter in self.by_name.items()
        }

    def close(self) -> None:
        self._pool.shutdown()
        for meter in self.by_name.values():
            meter.close()

    def _measure(self, name: str) -> Measurement:
        self.connect(name)
        measurement = self._guarded(name, lambda: self._checked(name, self.by_name[name].measure()))
        self.troubles.pop(name, None)
        if measurement.warning:
            self._journal.fault("meter", f"{name}: {measurement.warning}")
        return measurement

    def _checked(self, name: str, measurement: Measurement) -> Measurement:
        levels, channel = tuple(map(float, measurement.power_db)), measurement.channel
        # SCPI instruments write 9.9e37 for infinity, and 9.91e37 for no number.
        if not levels or not all(abs(level) <= LARGEST_DB for level in levels):
            raise BoardError(f"it read {list(levels)} dB, which is no power. Check that it measures.")
        if channel is not None and not np.isfinite(channel).all():
            raise BoardError("its channel holds NaN or infinity. Check that it measures.")
        if len(levels) != (usual := self._receivers.setdefault(name, len(levels))):
            raise BoardError(
                f"it gave {len(levels)} powers, after {usual} before. Give one for each receiver."
            )
        return measurement._replace(power_db=levels)

    def _guarded(self, name: str, call: Callable[[], Result]) -> Result:
        try:
            return call()
        except (InputError, RunError):
            raise
        except Exception as error:
            self.by_name[name].close()
            self.about.pop(name, None)
            if isinstance(error, MismatchError):
                raise MismatchError(f"{name}: {error}") from error
            # A bug in a plug-in's driver costs a reconnection, not the run.
            trouble = error if isinstance(error, BoardError) else BoardError(f"it failed with {error!r}")
            self.troubles[name] = trouble
            raise ProbeError(f"{name}: {trouble}") from error
