"""The patterns that a codebook sweep tries."""

from __future__ import annotations

import numpy as np

from controller.config.csi import SteeringTable
from controller.grouping import Groups
from controller.model import Complex, Indices

LIGHT_MM_GHZ = 299.792458
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def steered_codebook(groups: Groups, states: Complex, geometry: SteeringTable, count: int) -> Indices:
    """Beams from a distant source into directions that cover the half space evenly, on a sunflower spiral."""
    index = np.arange(count)
    outgoing = np.sqrt(index / count) * np.exp(1j * GOLDEN_ANGLE * index)  # direction cosines: right + j · up
    azimuth, elevation = np.radians(geometry.source_deg)
    slope = outgoing + np.sin(azimuth) * np.cos(elevation) + 1j * np.sin(elevation)
    places_mm = groups.centres[:, 1] * geometry.pitch_mm[0] - 1j * groups.centres[:, 0] * geometry.pitch_mm[1]
    lead = 2 * np.pi * geometry.frequency_ghz / LIGHT_MM_GHZ * np.outer(slope.conj(), places_mm).real
    return (np.exp(1j * lead)[:, :, None] * states).real.argmax(axis=2)
