"""Finds a driver by the name that the config gives it."""

from __future__ import annotations

from drivers.base import BoardSpec, Driver, Kind
from drivers.catalogue import Catalogue
from drivers.errors import MismatchError

_DRIVERS: dict[Kind, Catalogue] = {
    "ris": Catalogue(
        "risctl.ris_drivers",
        {
            "native": "drivers.boards.native:NativeDriver",
            "opensourceris": "drivers.boards.opensourceris:OpenSourceRisDriver",
        },
    ),
    "switch": Catalogue(
        "risctl.switch_drivers",
        {
            "native": "drivers.boards.native:NativeDriver",
            "scpi": "drivers.boards.scpi:ScpiDriver",
            "minicircuits": "drivers.boards.minicircuits:MiniCircuitsDriver",
        },
    ),
}


def driver_names(kind: Kind) -> list[str]:
    return _DRIVERS[kind].names()


def create_driver(name: str, spec: BoardSpec) -> Driver:
    """A driver that is not yet connected."""
    if name not in _DRIVERS[spec.kind]:
        raise MismatchError(
            f"There is no {spec.kind} driver called {name!r}. "
            f"Set `driver` to one of: {', '.join(driver_names(spec.kind))}."
        )
    return _DRIVERS[spec.kind].create(name, spec, Driver)
