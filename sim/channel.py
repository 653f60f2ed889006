"""A fading channel that ages smoothly, and can be read at any instant."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from controller.config.simulation import SimTable
from controller.model import Channel, Complex, System

SCATTERERS = 24


def gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] / math.sqrt(2)


class SimulatedChannel(ABC):
    """A true channel that can be read at any instant, and a radio's estimates of it."""

    def __init__(self, system: System, table: SimTable) -> None:
        self._system, self._table = system, table
        self._rng = np.random.default_rng(table.seed)
        hop = 10 ** (-table.path_loss_db / 40)
        self._amplitudes = {"G": hop, "H": hop}  # the RMS of each array's entries
        if direct := table.direct_gain(system.elements):
            self._amplitudes["D"] = math.sqrt(direct)

    @abstractmethod
    def at(self, t_s: float) -> Channel: ...

    def estimate(self, t_s: float) -> dict[str, Complex]:
        """What a radio would report: the channel, plus Gaussian error at `error_db` of each link's power."""
        arrays = self.at(t_s).arrays()
        if self._table.error_db is not None:
            error = 10 ** (self._table.error_db / 20)
            for name, array in arrays.items():
                arrays[name] = array + error * self._amplitudes[name] * gaussian(self._rng, array.shape)
        return self._as_a_radio_splits(arrays) if self._table.ambiguous else arrays

    def _as_a_radio_splits(self, arrays: dict[str, Complex]) -> dict[str, Complex]:
        """With phases and scales that change no rate."""
        users, rng = self._system.users, self._rng
        phases = np.repeat(np.exp(2j * np.pi * rng.random(len(users))), [user.antennas for user in users])
        scales = np.exp(
            rng.normal(size=self._system.elements) + 2j * np.pi * rng.random(self._system.elements)
        )
        factors = {"G": scales, "H": phases / scales[:, None], "D": phases}
        return {name: array * factors[name] for name, array in arrays.items()}


class FadingChannel(SimulatedChannel):
    """Each gain is a sum of Doppler-shifted paths with Gaussian weights.

    So it is exactly Rayleigh at each instant, and its correlation over time is close to Clarke's
    J0(2π f t). Rician adds a fixed line of sight between uniform linear arrays.
    """

    def __init__(self, system: System, table: SimTable) -> None:
        super().__init__(system, table)
        rng = self._rng
        angles = np.pi * (np.arange(SCATTERERS) + rng.uniform(0.25, 0.75)) / SCATTERERS
        self._shifts_hz = {name: table.doppler_of(name) * np.cos(angles) for name in self._amplitudes}
        k = 10 ** (table.rician_k_db / 10) if table.channel == "rician" else 0.0
        self._sight = {name: math.sqrt(k / (k + 1)) * self._line_of_sight(name) for name in self._amplitudes}
        self._paths = {
            name: gaussian(rng, (*system.shapes[name], SCATTERERS)) / math.sqrt(SCATTERERS * (k + 1))
            for name in self._amplitudes
        }

    def at(self, t_s: float) -> Channel:
        turns = {name: np.exp(2j * np.pi * shifts * t_s) for name, shifts in self._shifts_hz.items()}
        links = {
            name: (amplitude * (self._sight[name] + self._paths[name] @ turns[name]))[None]
            for name, amplitude in self._amplitudes.items()
        }
        return Channel(links["G"], links["H"], None, links.get("D"), self._system.noise_mw, wideband=False)

    def _line_of_sight(self, name: str) -> Complex:
        rows, columns = self._system.shapes[name]
        senders = [columns] if name == "G" else [user.antennas for user in self._system.users]
        return np.hstack([np.outer(self._steering(rows), self._steering(size)) for size in senders])

    def _steering(self, size: int) -> Complex:
        return np.exp(1j * np.pi * np.arange(size) * np.sin(self._rng.uniform(-np.pi / 2, np.pi / 2)))
