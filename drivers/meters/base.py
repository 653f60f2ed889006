"""What the controller asks of every meter."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True, kw_only=True)
class MeterSpec:
    """What the config says of one meter. A setting that is None is left as the instrument has it."""

    port: str
    baud: int = 115200
    timeout_ms: float = 2000.0  # how long one reply may take, beyond the measurement's own time
    model: str | None = None
    frequency_hz: float | None = None
    span_hz: float | None = None
    points: int | None = None
    parameter: str | None = None
    sample_rate_hz: float | None = None
    tone_hz: float | None = None
    delay_ms: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # a plug-in's own settings


class Measurement(NamedTuple):
    """What a meter saw."""

    power_db: tuple[float, ...]  # one for each of its receivers
    #: Complex (receivers, transmitters), with subcarriers in front if there are several. None without phase.
    channel: np.ndarray | None = None
    noise_dbm: float | None = None
    warning: str | None = None  # a doubt that does not spoil it, such as clipping: the cause, then the fix

    @classmethod
    def of_channel(cls, channel: np.ndarray, **more: Any) -> Measurement:
        """Each receiver's power is summed over the transmitters, and averaged over the subcarriers."""
        power = np.sum(np.abs(channel) ** 2, axis=-1).reshape(-1, channel.shape[-2]).mean(axis=0)
        return cls(tuple((10 * np.log10(np.maximum(power, 1e-100))).tolist()), channel, **more)


class Meter(ABC):
    """One instrument. The constructor does no I/O, and one thread at a time calls the methods.

    Every method returns in bounded time and reports trouble as a BoardError. After one, the caller closes
    the meter and connects again. MismatchError, for a config that cannot work, ends the run.
    """

    #: Whether its measurements have a `channel`, which a sounding needs.
    has_phase = False

    def __init__(self, spec: MeterSpec) -> None:
        self.spec = spec
        #: Totals since construction, such as "retries".
        self.counters: Counter[str] = Counter()
        #: Set when the run ends. A long wait should then end early, with a NoReplyError.
        self.stop = threading.Event()

    @abstractmethod
    def connect(self) -> str:
        """Open the port, set the instrument up, and describe it in a line. May be called after `close`."""

    @abstractmethod
    def measure(self) -> Measurement:
        """One measurement, of nothing but signal that arrived after this call began."""

    @abstractmethod
    def close(self) -> None:
        """Release the port. Safe to call twice, and never raises."""
