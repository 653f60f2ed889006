"""Control a reconfigurable intelligent surface. The names in `__all__` are the whole public API."""

from __future__ import annotations

import importlib
from typing import Any

__version__ = "0.1.0"

# Each name's module, and the highest package that it needs. They load on first use,
# so that a user's own sim.py matters only to what needs our `sim`.
_EXPORTS = {
    "solve": ("risctl.api.solving", "controller"),
    "Design": ("controller.model", "controller"),
    "read": ("risctl.api.reading", "controller"),
    "run": ("risctl.api.running", "sim"),
    "Lab": ("risctl.api.lab", "sim"),
    "Publisher": ("risctl.api.publishing", "controller"),
    "Driver": ("drivers.base", "drivers"),
    "BoardSpec": ("drivers.base", "drivers"),
    "Link": ("drivers.link", "drivers"),
    "BoardError": ("drivers.errors", "drivers"),
    "PortError": ("drivers.errors", "drivers"),
    "NoReplyError": ("drivers.errors", "drivers"),
    "RefusedError": ("drivers.errors", "drivers"),
    "MismatchError": ("drivers.errors", "drivers"),
    "DriverContract": ("drivers.contract", "drivers"),
    "Meter": ("drivers.meters.base", "drivers"),
    "MeterSpec": ("drivers.meters.base", "drivers"),
    "Measurement": ("drivers.meters.base", "drivers"),
    "MeterContract": ("drivers.meters.contract", "drivers"),
    "Signal": ("sim.meters.base", "sim"),
    "EmulatedBoard": ("sim.boards", "sim"),
    "InputError": ("controller.errors", "controller"),
}
__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'risctl' has no attribute {name!r}")
    module, package = _EXPORTS[name]
    importlib.import_module("risctl.packages").require(package)
    globals()[name] = value = getattr(importlib.import_module(module), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
