"""The Rayleigh channels on which solvers are compared, at the paper's settings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model import System, User, ideal_states, milliwatts

ANTENNAS, CHAINS, USERS, USER_ANTENNAS = 16, 6, 4, 3
POWER_DBM, NOISE_DBM = -5.0, -120.0
HOP_GAIN = 1e-3  # in amplitude, so −120 dB over both hops

Frame = dict[str, NDArray[np.complex64]]


class Case(NamedTuple):
    name: str
    system: System
    frames: list[Frame]  # raw G and H


def cases(first_seed: int = 0) -> list[Case]:
    """Frame i comes from seed first_seed + i. Any first seed of 40 or more gives fresh channels."""
    sizes = (("paper Q=4", 32, 4, 40), ("paper Q=1", 32, 1, 40), ("panel Q=1", 256, 1, 10))
    return [
        Case(name, paper_system(elements, bits), [frame(elements, first_seed + i) for i in range(count)])
        for name, elements, bits, count in sizes
    ]


def paper_system(elements: int, bits: int) -> System:
    users = (User(USER_ANTENNAS, USER_ANTENNAS, milliwatts(POWER_DBM)),) * USERS
    return System(ANTENNAS, CHAINS, elements, users, milliwatts(NOISE_DBM), ideal_states(bits))


def frame(elements: int, seed: int) -> Frame:
    rng = np.random.default_rng(seed)

    def hop(*shape: int) -> NDArray[np.complex64]:
        fading = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
        return fading.astype(np.complex64) * np.float32(HOP_GAIN)

    return {
        "G": hop(ANTENNAS, elements),
        "H": np.hstack([hop(elements, USER_ANTENNAS) for _ in range(USERS)]),
    }
