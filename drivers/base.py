"""What the controller asks of every RIS board and switch."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from drivers.errors import MismatchError

Kind = Literal["ris", "switch"]

# A RIS holds one code for each element; a switch holds one antenna for each chain.
State = tuple[int, ...]
UNCONNECTED = -1  # in a switch's state: a chain on no antenna


@dataclass(frozen=True, kw_only=True)
class BoardSpec:
    """What a driver needs to know of one board: its kind, port, sizes and options, from the config."""

    kind: Kind
    port: str
    baud: int = 115200
    timeout_ms: float = 100.0  # how long one reply may take, beyond its bytes' time on the wire
    read_back: bool = True  # False lets a driver skip a read-back that it would need as proof
    elements: int = 0
    bits: int = 0
    antennas: int = 0
    rf_chains: int = 0
    banks: tuple[tuple[int, ...], ...] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # the driver's own settings


def refuse_options(spec: BoardSpec, driver: str) -> None:
    if spec.options:
        raise MismatchError(
            f"The {driver} driver has no options. Remove {', '.join(spec.options)} from "
            f"[{spec.kind}.options], or correct `driver`."
        )


class Driver(ABC):
    """One board. The constructor does no I/O, and one thread at a time calls the methods.

    Every method returns in bounded time and reports trouble as a BoardError.
    """

    #: False where `apply` has only the board's acknowledgement, and no proof of the state.
    verifies = True

    def __init__(self, spec: BoardSpec) -> None:
        self.spec = spec
        #: Totals since construction, such as "retries" and "reboots".
        self.counters: Counter[str] = Counter()

    @abstractmethod
    def connect(self) -> str:
        """Open the port, check the board against the spec, and describe it in a line. Changes no state.

        May be called again after `close`. The caller calls `close` after a failure too.
        """

    @abstractmethod
    def apply(self, state: State) -> None:
        """Return only once the board has confirmed this very state."""

    def send(self, state: State) -> None:
        """Like `apply`, for a caller that will read the board back soon: an acknowledgement is enough."""
        self.apply(state)

    @abstractmethod
    def read(self) -> State:
        """Ask the board what it holds."""

    @abstractmethod
    def close(self) -> None:
        """Release the port and leave the board as it is. Safe to call twice, and never raises."""
