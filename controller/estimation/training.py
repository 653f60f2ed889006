"""Which patterns and switch settings a sounding steps through."""

from __future__ import annotations

import math

import numpy as np
import scipy

from controller.model import Complex, Indices, System
from drivers.base import State


def hadamard(least: int) -> np.ndarray:
    """The smallest Hadamard matrix of at least this order that Sylvester's and Paley's rules make."""
    if least <= 1:
        return np.ones((1, 1), np.int8)
    half = hadamard(-(-least // 2))
    for q in range(least - 1, 2 * len(half) - 1):
        if q % 4 == 3 and all(q % divisor for divisor in range(2, math.isqrt(q) + 1)):
            residue = -np.ones(q, np.int8)
            residue[np.arange(1, q) ** 2 % q] = 1
            matrix = np.ones((q + 1, q + 1), np.int8)
            matrix[1:, 1:] = residue[np.subtract.outer(np.arange(q), np.arange(q)) % q]
            return matrix
    return np.block([[half, half], [half, -half]])


def training_patterns(groups: int, states: Complex) -> Indices:
    """(patterns, groups) codes. The direct path is one more unknown, so there are more patterns than groups.

    They use the two states that lie farthest apart. About the midpoint of those, the patterns are orthogonal.
    """
    distances = np.abs(states[:, None] - states).round(9)
    first, second = np.unravel_index(distances.argmax(), distances.shape)
    # Else the first pattern, which is the reference, is a plain mirror, and may send the radio nothing.
    scramble = np.random.default_rng(0).permutation(groups) % 2 * 2 - 1
    return np.where(scramble * hadamard(groups + 1)[:, 1 : groups + 1] > 0, first, second)


def switch_settings(system: System, held: State | None) -> list[State]:
    """Selections that together reach every antenna that can be reached, moving as few relays as they can."""
    banks = system.banks or [range(system.antennas)] * system.rf_chains
    unseen = {antenna for bank in banks for antenna in bank}
    settings: list[State] = []
    while unseen:
        cost = np.full((system.rf_chains, system.antennas), np.inf)
        for chain, bank in enumerate(banks):
            for antenna in bank:
                moves = held is None or held[chain] != antenna
                cost[chain, antenna] = moves - (system.rf_chains + 1) * (antenna in unseen)
        held = tuple(scipy.optimize.linear_sum_assignment(cost)[1].tolist())
        if unseen.isdisjoint(held):  # the rest can only be had by leaving a chain without an antenna
            break
        unseen -= set(held)
        settings.append(held)
    return settings
