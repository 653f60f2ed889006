"""The patterns that a codebook sweep tries."""

from __future__ import annotations

import io
import re
from pathlib import Path

import numpy as np

from controller.config.csi import SteeringTable
from controller.errors import InputError
from controller.grouping import Groups
from controller.model import Complex, Indices
from controller.text import decode_text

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


def read_codebook(path: Path, groups: Groups, codes: int) -> Indices:
    """One pattern a row, of a code for each group or for each element, as text or .npy. Returns (rows, M)."""
    try:
        data = path.read_bytes()
        if data.startswith(b"\x93NUMPY"):
            rows = list(
                np.atleast_2d(np.load(io.BytesIO(data), allow_pickle=False)).astype(float, casting="safe")
            )
        else:
            lines = (
                re.findall(r"[^\s,;]+", line.partition("#")[0])
                for line in decode_text(data, str(path)).split("\n")
            )
            rows = [np.array(line, float) for line in lines if line]
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise InputError(
            f"csi.codebook: cannot read {path}: {error}. Give one pattern of codes a row."
        ) from None
    if not rows or not rows[0].size:
        raise InputError(f"csi.codebook: {path} is empty. Give one pattern of codes a row.")
    elements = len(groups.of_element)
    for number, row in enumerate(rows, 1):
        if row.size not in (groups.count, elements) or not np.isin(row, range(codes)).all():
            raise InputError(
                f"csi.codebook: pattern {number} of {path} has {row.size} values, from {row.min():g} to "
                f"{row.max():g}. Give codes from 0 to {codes - 1}: one for each of {groups.count} groups, "
                f"or of {elements} elements."
            )
    return np.array(
        [row.ravel() if row.size == elements else row.ravel()[groups.of_element] for row in rows], np.int64
    )
