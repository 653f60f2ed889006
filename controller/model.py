"""The system, one frame of CSI, a design, and the sum rate that ties them together.

N antennas, T chains, M elements, U user antennas, S subcarriers.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.errors import FrameError

Complex = NDArray[np.complex128]
Indices = NDArray[np.int64]

MAX_SNR_DB = 200.0
MAX_SUBCARRIERS = 8192
AXES = {
    "G": ("antenna", "element"),
    "H": ("element", "user"),
    "C": ("element", "antenna", "user"),
    "D": ("antenna", "user"),
}


def milliwatts(dbm: float) -> float:
    return 10.0 ** (dbm / 10.0)


def ideal_states(bits: int) -> Complex:
    return np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)


@dataclass(frozen=True)
class User:
    antennas: int
    streams: int
    power_mw: float


@dataclass(frozen=True, eq=False)
class System:
    """All that stays the same from frame to frame."""

    antennas: int
    rf_chains: int
    elements: int
    users: tuple[User, ...]
    noise_mw: float
    states: Complex  # the reflection coefficient of each code
    banks: tuple[tuple[int, ...], ...] | None = None  # the antennas that each chain reaches; None is all

    @cached_property
    def user_antennas(self) -> int:
        return sum(user.antennas for user in self.users)

    @cached_property
    def most_power_mw(self) -> float:
        return max(user.power_mw for user in self.users)

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each narrowband CSI array."""
        size = {"antenna": self.antennas, "element": self.elements, "user": self.user_antennas}
        return {name: tuple(size[axis] for axis in axes) for name, axes in AXES.items()}

    @cached_property
    def antenna_power_mw(self) -> NDArray[np.float64]:
        """(U,) each user's power, spread evenly over its antennas."""
        return np.concatenate([np.full(u.antennas, u.power_mw / u.antennas) for u in self.users])

    def can_select(self, antennas: Sequence[int] | None) -> bool:
        """Whether a design could have these antennas."""
        banks = self.banks or [range(self.antennas)] * self.rf_chains
        if antennas is None or not len(set(antennas)) == len(antennas) == len(banks):
            return False
        return all(antenna in bank for antenna, bank in zip(antennas, banks, strict=True))

    def random_antennas(self, rng: np.random.Generator) -> Indices:
        """(T,) a random selection that the switch can make."""
        if self.banks is None:
            return rng.permutation(self.antennas)[: self.rf_chains]
        from scipy.optimize import linear_sum_assignment  # slow to import, and only banks need it

        cost = np.full((self.rf_chains, self.antennas), np.inf)
        for chain, bank in enumerate(self.banks):
            cost[chain, list(bank)] = rng.random(len(bank))
        return linear_sum_assignment(cost)[1]


@dataclass(frozen=True, eq=False)
class Channel:
    """One checked frame. Arrays are C-contiguous complex128 and always have the subcarrier axis."""

    G: Complex | None  # (S, N, M)
    H: Complex | None  # (S, M, U)
    C: Complex | None  # (S, M, N, U), where there are no G and H
    D: Complex | None  # (S, N, U)
    noise_mw: float
    wideband: bool  # whether the CSI came with a subcarrier axis, so that the precoders keep one

    @property
    def subcarriers(self) -> int:
        array = self.C if self.G is None else self.G
        assert array is not None
        return len(array)

    def effective(self, coefficients: Complex, antennas: Indices | slice = slice(None)) -> Complex:
        """(S, N, U) F = D + Σ_m coefficients[m] · C[m], or its rows for these antennas."""
        if self.C is not None:
            summed = coefficients @ self.C.reshape(*self.C.shape[:2], -1)
            reflected = summed.reshape(-1, *self.C.shape[2:])[:, antennas]
        else:
            assert self.G is not None and self.H is not None
            reflected = (self.G[:, antennas] * coefficients) @ self.H
        return reflected if self.D is None else reflected + self.D[:, antennas]

    def arrays(self) -> dict[str, Complex]:
        """The arrays by name, shaped as they were given."""
        named = {"G": self.G, "H": self.H, "C": self.C, "D": self.D}
        return {name: a if self.wideband else a[0] for name, a in named.items() if a is not None}


@dataclass(frozen=True, eq=False)
class Design:
    """What to put on the boards and send to the users."""

    codes: Indices  # (M,)
    antennas: Indices  # (T,) the antenna on each chain
    precoders: tuple[Complex, ...]  # for each user (N_k, L_k) in √mW; wideband (S, N_k, L_k)
    sum_rate: float  # bit/s/Hz
    details: dict[str, Any] = field(default_factory=dict)  # a solver's own record fields, ready for JSON
    trace: dict[str, NDArray[np.float64]] = field(default_factory=dict)  # a solver's progress, by step


def sum_rate(
    system: System, channel: Channel, codes: ArrayLike, antennas: ArrayLike, precoders: Sequence[Complex]
) -> float:
    """The mean over subcarriers of log2 det(I + F_S P Pᴴ F_Sᴴ / σ²)."""
    rows = channel.effective(system.states[np.asarray(codes)], np.asarray(antennas, dtype=np.int64))
    return effective_rate(rows, precoders, channel.noise_mw)


def effective_rate(rows: Complex, precoders: Sequence[Complex], noise_mw: float) -> float:
    """The sum rate of the (S, T, U) channel that the chains see."""
    edges = np.cumsum([precoder.shape[-2] for precoder in precoders])[:-1]
    blocks = [block @ p for block, p in zip(np.split(rows, edges, axis=2), precoders, strict=True)]
    # Singular values stay exact at high SNR and low rank, where the determinant cancels.
    gains = np.linalg.svd(np.concatenate(blocks, axis=2) / math.sqrt(noise_mw), compute_uv=False)
    return float(np.log1p(gains**2).sum() / (math.log(2) * len(rows)))


def even_precoders(system: System) -> tuple[Complex, ...]:
    """What users send before they hear a design: equal power on their first L_k antennas."""
    return tuple(
        np.eye(u.antennas, u.streams, dtype=np.complex128) * math.sqrt(u.power_mw / u.streams)
        for u in system.users
    )


def snr_db(system: System, channel: Channel) -> float:
    """The mean SNR at one antenna, with random phases and even power. −inf for a zero channel."""
    amplitude = np.sqrt(system.antenna_power_mw / channel.noise_mw)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if channel.C is not None:
            power = np.sum(np.abs(channel.C * amplitude) ** 2)
        else:
            assert channel.G is not None and channel.H is not None
            # hypot squares nothing, so no split of scale between G and H can overflow.
            out = np.hypot.reduce(np.abs(channel.G), axis=1)
            into = np.hypot.reduce(np.abs(channel.H) * amplitude, axis=2)
            power = np.sum((out * into) ** 2)
        if channel.D is not None:
            power += np.sum(np.abs(channel.D * amplitude) ** 2)
        snr = float(10 * np.log10(power / (channel.subcarriers * system.antennas)))
    return math.inf if math.isnan(snr) else snr


def check_names(arrays: Mapping[str, object]) -> None:
    if arrays.keys() - {"D"} not in ({"G", "H"}, {"C"}):
        raise FrameError(
            f"the frame holds {', '.join(map(repr, sorted(arrays))) or 'no array'}. "
            "Give G and H, or the cascade C, and optionally the direct path D."
        )


def check_channel(system: System, arrays: Mapping[str, ArrayLike], noise_dbm: float | None = None) -> Channel:
    """Turn one frame's raw arrays into a Channel, or raise FrameError."""
    check_names(arrays)
    if noise_dbm is not None and not -400 <= noise_dbm <= 400:
        raise FrameError(f"noise_dbm is {noise_dbm}. Give the noise power in dBm, such as -90.")
    shaped, leading = {}, set()
    for name, raw in arrays.items():
        array = _shaped(system, name, raw)
        subcarriers = len(array) if array.ndim > len(AXES[name]) else None
        if subcarriers and subcarriers > MAX_SUBCARRIERS:
            raise FrameError(
                f"{name} has {subcarriers} subcarriers. Send at most {MAX_SUBCARRIERS}, evenly spaced."
            )
        shaped[name] = array if subcarriers else array[None]
        leading.add(subcarriers)
    if len(leading) > 1:
        found = ", ".join(f"{name} is {np.shape(raw)}" for name, raw in arrays.items())
        raise FrameError(f"the arrays differ in subcarriers: {found}. Give them all the same leading axis.")
    wideband = None not in leading
    noise_mw = system.noise_mw if noise_dbm is None else milliwatts(noise_dbm)
    channel = Channel(shaped.get("G"), shaped.get("H"), shaped.get("C"), shaped.get("D"), noise_mw, wideband)
    _check_values(system, channel, shaped)
    return channel


def _shaped(system: System, name: str, raw: ArrayLike) -> Complex:
    try:
        array = np.ascontiguousarray(raw, dtype=np.complex128)
    except (TypeError, ValueError) as error:
        raise FrameError(f"{name} is not an array of numbers ({error}). Give complex gains.") from None
    expected = system.shapes[name]
    if array.shape[-len(expected) :] == expected and array.ndim <= len(expected) + 1 and array.size:
        return array
    fix = "Make the system's sizes and the CSI agree."
    if array.shape[: -len(expected) - 1 : -1] == expected:
        fix = "Its axes look reversed: transpose it."
    raise FrameError(
        f"{name} has shape {array.shape}, but the system needs ({', '.join(AXES[name])}) = {expected}, "
        f"with subcarriers in front if wideband. {fix}"
    )


def _check_values(system: System, channel: Channel, arrays: Mapping[str, Complex]) -> None:
    # One dot product for each array clears nearly every frame: NaN spreads into it, and it bounds the SNR.
    energy = {name: float(np.vdot(array, array).real) for name, array in arrays.items()}
    bound = energy.get("C", 0.0) + energy.get("D", 0.0) + energy.get("G", 0.0) * energy.get("H", 0.0)
    if bound * system.most_power_mw / channel.noise_mw < milliwatts(MAX_SNR_DB):
        return
    for name, array in channel.arrays().items():
        if len(bad := np.argwhere(~np.isfinite(array))):
            raise FrameError(
                f"{name} holds NaN or infinity, first at {bad[0].tolist()}. "
                "Check the estimator, and give 0 for a path that was not measured."
            )
    if (snr := snr_db(system, channel)) > MAX_SNR_DB:
        raise FrameError(
            f"the SNR is {snr:.0f} dB, above {MAX_SNR_DB:.0f} dB, which points to a unit mistake. "
            "Channels are amplitude gains that include path loss; noise and power are in dBm."
        )
