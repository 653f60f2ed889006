"""The channel's coherence time, measured from noisy frames in constant memory."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model import Channel, Complex, System

Reals = NDArray[np.float64]

SAMPLED = (2, 64, 3, 8)  # at most so many subcarriers, elements, antennas and user antennas are kept
RECENT, OLDER = 4, 14  # frames kept: the last few, and one for each doubling of age
MEMORY = 400  # frames, over which old comparisons fade
LEAST_PAIRS = 8
BINS_PER_OCTAVE = 4
FITTED_LAGS = 6
HALF = 0.5**2  # correlations are held as their squares
FAINT = 0.07  # with errors of −5 dB in G and in H, frames one coherence time apart still share more

_ANGLES = np.linspace(0, 20, 2001)
_SPEEDS = 40 * np.linspace(0, 1, 400) ** 2  # radians of Doppler over the shortest lag


def _fading_curves() -> list[Reals]:
    """Squared correlations at _ANGLES: Clarke's J0 on one hop, on both and on both unequally; two others."""
    paths = np.cos(np.pi * (np.arange(16) + 0.5) / 32)
    clarke, slower = (np.cos(np.outer(share * _ANGLES, paths)).mean(axis=1) ** 2 for share in (1, 0.5))
    return [clarke, clarke**2, clarke * slower, np.exp(-(_ANGLES**2)), np.exp(-_ANGLES)]


_CURVES = _fading_curves()


class Coherence(NamedTuple):
    """The lag at which the cascade's correlation is down to one half, or a bound on it."""

    seconds: float
    bound: str = ""  # "under" the time between frames, or "over" the longest lag seen

    def __str__(self) -> str:
        time = in_words(self.seconds)
        return {"": time, "over": f"over {time}", "under": f"under one interval ({time})"}[self.bound]


def in_words(seconds: float) -> str:
    """To two figures, which is all that a measurement bears."""
    rounded = float(f"{seconds:.2g}")
    return f"{1000 * rounded:g} ms" if rounded < 1 else f"{rounded:g} s"


class Correlation:
    """The cascade's correlation against lag, from a fixed sample of each frame."""

    def __init__(self, system: System) -> None:
        rng = np.random.default_rng(0)  # an even sample could fall in step with the surface's layout
        sizes = (system.elements, system.antennas, system.user_antennas)
        self._picks = [rng.permutation(size)[:most] for size, most in zip(sizes, SAMPLED[1:], strict=True)]
        owners = np.repeat(np.arange(len(system.users)), [user.antennas for user in system.users])
        self._owners = (np.unique(owners[self._picks[2]]) == owners[self._picks[2], None]).astype(float)
        self._gaps: deque[float] = deque(maxlen=64)
        # For each bin of lag, the sums of: 1, the lag, what is shared, its square, and the most it could be.
        self._bins: defaultdict[int, Reals] = defaultdict(lambda: np.zeros(5))
        self._count, self._last_s, self._subcarriers = 0, math.inf, 0

    @property
    def interval_s(self) -> float:
        """The median time between recent frames."""
        return statistics.median(self._gaps)

    def add(self, time_s: float, channel: Channel) -> None:
        sample = self._sample(channel)
        if not 0 < (size := np.linalg.norm(sample)) < math.inf or time_s == self._last_s:
            return
        sample /= size
        energy = (sample.real**2 + sample.imag**2).sum(axis=2) @ self._owners
        if time_s < self._last_s or channel.subcarriers != self._subcarriers:
            self._count, self._subcarriers = 0, channel.subcarriers
            self._times = np.full(RECENT + OLDER, np.nan)
            self._samples = np.zeros((RECENT + OLDER, *sample.shape), complex)
            self._energies = np.zeros((RECENT + OLDER, *energy.shape))
        else:
            self._gaps.append(time_s - self._last_s)
            self._compare(time_s, sample, energy)
        self._keep(time_s, sample, energy)

    def coherence(self) -> Coherence | None:
        """None until the frames tell."""
        lags, squares, errors = self._curve()
        if len(lags) < RECENT:
            return None
        ceiling = _ceiling(lags[:FITTED_LAGS], squares[:FITTED_LAGS], errors[:FITTED_LAGS])
        if ceiling is None:  # nothing is shared; with few entries, that takes long to be sure of
            return Coherence(float(lags[0]), "under") if errors[0] < 0.005 else None
        if squares[0] < HALF * ceiling:
            return Coherence(float(lags[0]), "under")
        if not (fallen := np.flatnonzero(squares + 2 * errors < HALF * ceiling)).size:
            return Coherence(float(lags[squares >= HALF * ceiling][-1]), "over")
        last = np.flatnonzero(squares[: fallen[0]] >= HALF * ceiling)[-1]
        around = [last + 1, last]
        correlations = np.sqrt(np.maximum(squares[around], 0) / ceiling)
        return Coherence(float(np.interp(0.5, correlations, lags[around])))

    def _sample(self, channel: Channel) -> Complex:
        """(S, M, N, U) entries of the cascade, in which any scale between G and H has cancelled."""
        count = min(channel.subcarriers, SAMPLED[0])
        subcarriers = (2 * np.arange(count) + 1) * channel.subcarriers // (2 * count)
        s, m, n, u = np.ix_(subcarriers, *self._picks)
        if channel.C is not None:
            return channel.C[s, m, n, u]
        assert channel.G is not None and channel.H is not None
        return channel.G[s, n, m] * channel.H[s, m, u]

    def _compare(self, time_s: float, sample: Complex, energy: Reals) -> None:
        """|Σ_m z_m|² − Σ_m |z_m|², where z_m is element m's inner product between two frames.

        It is taken for each user and subcarrier, so their phases drop out. Without the second sum,
        unrelated frames would seem alike.
        """
        products = np.einsum("ksmnu,smnu->ksmu", self._samples, sample.conj()) @ self._owners
        shared = (np.abs(products.sum(axis=2)) ** 2 - (np.abs(products) ** 2).sum(axis=2)).sum(axis=(1, 2))
        energies = self._energies
        most = (energies.sum(axis=2) * energy.sum(axis=1) - (energies * energy).sum(axis=2)).sum(axis=(1, 2))
        rows = np.column_stack([np.ones(len(most)), time_s - self._times, shared, shared**2, most])
        for row in rows[most > 1e-9]:
            sums = self._bins[round(BINS_PER_OCTAVE * math.log2(row[1]))]
            sums += row
        if self._count % 16 == 0:
            for index, sums in list(self._bins.items()):
                sums *= 1 - 16 / MEMORY
                if sums[0] < 0.01:
                    del self._bins[index]

    def _keep(self, time_s: float, sample: Complex, energy: Reals) -> None:
        """The frame that leaves the recent ones takes the place that is renewed every 2, 4, 8… frames."""
        place, leaving = self._count % RECENT, self._count - RECENT
        older = RECENT + min((leaving & -leaving).bit_length() or OLDER, OLDER) - 1
        for kept, new in ((self._times, time_s), (self._samples, sample), (self._energies, energy)):
            kept[older], kept[place] = kept[place], new
        self._count, self._last_s = self._count + 1, time_s

    def _curve(self) -> Reals:
        """(3, lags) the lag, the squared correlation and its standard error, near whole intervals."""
        pooled: defaultdict[int, Reals] = defaultdict(lambda: np.zeros(5))
        # The lower quartile is the sender's own interval, even where most frames are dropped.
        interval_s = sorted(self._gaps)[len(self._gaps) // 4] if self._gaps else math.inf
        for sums in self._bins.values():
            pooled[max(1, round(sums[1] / sums[0] / interval_s))] += sums
        enough = [pooled[step] for step in sorted(pooled) if pooled[step][0] >= LEAST_PAIRS]
        pairs, lags, shared, squared, most = np.reshape(enough, (-1, 5)).T
        spread = np.sqrt(np.maximum(squared - shared**2 / pairs, 0))
        return np.array([lags / pairs, shared / most, spread / most + 1e-9])


def _ceiling(lags: Reals, squares: Reals, errors: Reals) -> float | None:
    """What noise leaves of the squared correlation as the lag nears zero. None if nothing is shared.

    Noise lowers every lag alike, so this is the scale of the fading curve that fits best. Where a slow
    curve fits nearly as well as a fast one it wins, so that noise is not taken for motion.
    """
    if np.sum(squares[:2]) < 4 * math.hypot(*errors[:2]) and squares.sum() < 4 * math.hypot(*errors):
        return None
    if squares[0] < FAINT and squares[1:4].mean() < squares[0] / 2:
        return 1.0  # a fast channel's tail: noise this strong would fit too, but is far less likely
    weights = 1 / (errors**2 + (0.02 * squares.max()) ** 2)
    angles = np.outer(_SPEEDS, lags / lags[0])
    shapes = np.concatenate([np.interp(angles, _ANGLES, curve) for curve in _CURVES])
    # The mean of Clarke's far tail, which uneven frames smear, and which a fast channel has at every lag.
    shapes = np.vstack([shapes, 0.2 * lags[0] / lags])
    scales = np.clip((shapes * weights) @ squares / (shapes**2 @ weights + 1e-300), 1e-9, 1)
    misfits = (scales[:, None] * shapes - squares) ** 2 @ weights + 6 * (shapes[:, 0] < HALF)
    return float(scales[misfits.argmin()])
