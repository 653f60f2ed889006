"""Finds a meter's driver by the name that the config gives it."""

from __future__ import annotations

from drivers.catalogue import Catalogue
from drivers.meters.base import Meter, MeterSpec

METERS = Catalogue(
    "risctl.meters",
    {
        "vna": "drivers.meters.vna:Vna",
        "analyser": "drivers.meters.analyser:Analyser",
        "iq": "drivers.meters.iq:IqMeter",
    },
)


def create_meter(name: str, spec: MeterSpec) -> Meter:
    """A meter that is not yet connected."""
    return METERS.create(name, spec, Meter)
