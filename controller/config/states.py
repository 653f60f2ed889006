"""`ris.states` in the units that a lab measured them in, and values that look like another unit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from controller.config.table import ANY_CASE
from controller.model import Complex

States = Sequence[tuple[float, float]]  # a magnitude and a phase for each code
Units = tuple[
    Annotated[Literal["linear", "dB"], BeforeValidator(lambda u: "dB" if u == "db" else u), ANY_CASE],
    Annotated[Literal["degrees", "radians"], ANY_CASE],
]

DEFAULT_UNITS: Units = ("linear", "degrees")
LARGEST = {"linear": 1000, "dB": 60}
MOST_RADIANS = 4 * np.pi  # allows for unwrapping, and in degrees is too little to steer with
MOST_LOSS_DB = 6  # a surface with amplifiers gains more than this


def coefficients(states: States, units: Units) -> Complex:
    magnitudes, phases = np.array(states).T
    amplitudes = 10 ** (magnitudes / 20) if units[0] == "dB" else magnitudes
    return amplitudes * np.exp(1j * (phases if units[1] == "radians" else np.radians(phases)))


def check_magnitudes(states: States, units: Units) -> None:
    for code, (magnitude, _) in enumerate(states):
        if magnitude < 0 and units[0] == "linear":
            raise ValueError(
                f"states[{code}] has the negative magnitude {magnitude:g}. If the magnitudes are in dB, "
                f"{_advice(('dB', _likely_phase_unit(states)))}. Otherwise put the sign in the phase"
            )
        if magnitude > LARGEST[units[0]]:
            raise ValueError(
                f"states[{code}] has the magnitude {magnitude:g}, and the most is {LARGEST[units[0]]} "
                f"({units[0]}). Give each code's magnitude first, and then its phase"
            )


def doubts(states: States, units: Units, stated: bool) -> Iterator[str]:
    """A warning for each column that looks like another unit. `stated` is whether the config names units."""
    magnitudes, phases = np.array(states).T
    low, high = magnitudes.min(), magnitudes.max()
    found = f"ris.states has magnitudes from {low:g} to {high:g}"
    if units[0] == "dB" and low >= 0 and 0 < high <= MOST_LOSS_DB:
        yield (
            f"{found} dB, so the surface would amplify. Give a loss its minus sign, or if they are "
            f"amplitudes, {_advice(('linear', units[1]))}."
        )
    elif units[0] == "linear" and high == 0:
        yield f"{found}, so the surface would reflect nothing. If that is dB, {_advice(('dB', units[1]))}."
    elif high > 1 + 1e-9 and not stated:
        yield (
            f"{found}, so the surface would amplify. If they are losses in dB, give them a minus sign and "
            f"{_advice(('dB', units[1]))}. If it does amplify, {_advice(units)}."
        )
    if np.ptp(phases) and (likely := _likely_phase_unit(states)) != units[1]:
        yield (
            f"ris.states has phases from {phases.min():g} to {phases.max():g}, which are taken as "
            f"{units[1]} but look like {likely}. If they are, {_advice((units[0], likely))}."
        )


def _likely_phase_unit(states: States) -> str:
    return "radians" if 0 < max(abs(phase) for _, phase in states) <= MOST_RADIANS else "degrees"


def _advice(units: tuple[str, str]) -> str:
    return f'set ris.states_units = ["{units[0]}", "{units[1]}"]'
