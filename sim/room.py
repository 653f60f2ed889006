"""A room with geometry: spherical waves between a flat surface and the radios in front of it."""

from __future__ import annotations

import math

import numpy as np

from controller.config.simulation import SimTable
from controller.model import Channel, Complex, System
from sim.channel import SimulatedChannel, gaussian

LIGHT_M_GHZ = 0.299792458
ECHOES = 6
SIGHT_M, ECHO_M = (1.5, 5.0), (3.0, 10.0)
AZIMUTH_DEG, ELEVATION_DEG = 55.0, 15.0  # to either side of the surface's normal


class Room(SimulatedChannel):
    """Each antenna reaches the surface by one line of sight and a few weaker echoes, from random places.

    The line of sight has K times the power of all echoes. Echoes and the direct path turn at their own
    Doppler shifts. Random patterns give every receiver the same mean power through the surface.
    """

    def __init__(self, system: System, shape: tuple[int, int], table: SimTable) -> None:
        super().__init__(system, table)
        rng = self._rng
        down, across = np.indices(shape).reshape(2, -1) - (np.array(shape)[:, None] - 1) / 2
        self._places_m = np.c_[across * table.pitch_mm[0], -down * table.pitch_mm[1], 0 * down] / 1000
        self._rays = {
            "H": self._amplitudes["H"] * self._hops(system.user_antennas),
            "G": self._hops(system.antennas),
        }
        through = np.abs(self._rays["G"].sum(axis=1)) ** 2 @ np.abs(self._rays["H"][0].sum(axis=0)) ** 2
        self._rays["G"] *= np.sqrt(table.surface_gain(system.elements) / through)[:, None, None]
        direct = gaussian(rng, (system.antennas, ECHOES, system.user_antennas))
        self._rays["D"] = direct * self._amplitudes["D"] / math.sqrt(ECHOES)
        self._shifts_hz = {
            name: table.doppler_of(name) * np.cos(rng.uniform(0, np.pi, rays.shape[:2]))
            for name, rays in self._rays.items()
        }
        self._shifts_hz["G"][:, 0] = self._shifts_hz["H"][:, 0] = 0

    def at(self, t_s: float) -> Channel:
        sums = {
            name: np.einsum("ar,arm->am", np.exp(2j * np.pi * self._shifts_hz[name] * t_s), rays)[None]
            for name, rays in self._rays.items()
        }
        into = np.ascontiguousarray(sums["H"].swapaxes(1, 2))
        return Channel(sums["G"], into, None, sums["D"], self._system.noise_mw, wideband=False)

    def _hops(self, antennas: int) -> Complex:
        """(antennas, rays, elements), with the line of sight first."""
        rng, k = self._rng, 10 ** (self._table.rician_k_db / 10)
        hops = []
        for _ in range(antennas):
            sight = math.sqrt(k) * np.exp(2j * np.pi * rng.random()) * self._waves(1, SIGHT_M)
            echoes = gaussian(rng, (ECHOES, 1)) / math.sqrt(ECHOES) * self._waves(ECHOES, ECHO_M)
            hops.append(np.r_[sight, echoes] / math.sqrt(k + 1))
        return np.array(hops)

    def _waves(self, count: int, range_m: tuple[float, float]) -> Complex:
        """(count, elements) spherical waves from random points, of amplitude 1 at the surface's middle."""
        azimuth, elevation = np.radians([[AZIMUTH_DEG], [ELEVATION_DEG]]) * self._rng.uniform(
            -1, 1, (2, count)
        )
        ranges_m = self._rng.uniform(*range_m, (count, 1))
        towards = np.c_[
            np.cos(elevation) * np.sin(azimuth), np.sin(elevation), np.cos(elevation) * np.cos(azimuth)
        ]
        metres = np.linalg.norm((ranges_m * towards)[:, None] - self._places_m, axis=2)
        return ranges_m / metres * np.exp(-2j * np.pi * metres * self._table.frequency_ghz / LIGHT_M_GHZ)
