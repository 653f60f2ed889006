"""Finds a driver by the name that the config gives it."""

from __future__ import annotations

from collections.abc import Callable

from drivers.base import BoardSpec, Driver, Kind
from drivers.errors import MismatchError
from drivers.native import NativeDriver

_DRIVERS: dict[Kind, dict[str, Callable[[BoardSpec], Driver]]] = {
    "ris": {"native": NativeDriver},
    "switch": {"native": NativeDriver},
}


def driver_names(kind: Kind) -> list[str]:
    return sorted(_DRIVERS[kind])


def create_driver(name: str, spec: BoardSpec) -> Driver:
    """A driver that is not yet connected."""
    factory = _DRIVERS[spec.kind].get(name)
    if factory is None:
        raise MismatchError(
            f"There is no {spec.kind} driver called {name!r}. "
            f"Set `driver` to one of: {', '.join(driver_names(spec.kind))}."
        )
    return factory(spec)
