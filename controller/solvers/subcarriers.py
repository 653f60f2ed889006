"""Measure how few of a frame's subcarriers can stand for all of them."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.model import Channel, Complex, Indices
from controller.solvers.linalg import Real

_LINKS, _ELEMENTS = 48, 12  # in the sample that is measured
_NULL = 1e-2  # of the mean amplitude
_FLAT = 1e-8  # a relative variance that is only rounding
_ENOUGH = 0.03  # the misfit at which more subcarriers gain less than their time does
_RIVALS = 3  # counts near the limit that are compared, since one can fall in step with an echo


class Band(NamedTuple):
    """The subcarriers that carry something, and how well evenly spaced ones stand for them."""

    live: Indices
    counts: Indices  # rising to len(live)
    misfits: Real  # of each count: 0 is perfect, and near 1 is what independent subcarriers give

    @property
    def needed(self) -> int:
        """The fewest that the delay spread allows."""
        return int(self.counts[np.argmax(self.misfits <= _ENOUGH)])

    def best_count(self, most: float) -> int:
        """A count of `most` or a little fewer, and at least 1."""
        if most >= len(self.live):
            return len(self.live)
        stop = max(1, int(np.searchsorted(self.counts, most, side="right")))
        rivals = slice(max(0, stop - _RIVALS), stop)
        errors = np.maximum(self.misfits[rivals], _ENOUGH) / self.counts[rivals]
        return int(self.counts[rivals][np.argmin(errors)])

    def spaced(self, count: int) -> Indices:
        """That many live subcarriers, evenly spaced, or all of them."""
        return self.live[_midpoints(len(self.live), min(count, len(self.live)))]


def measure_band(channel: Channel) -> Band:
    """Compare the mean amplitude of some links over a few subcarriers with their mean over all.

    Amplitudes do not see a timing offset, which turns the phase of each subcarrier and changes no rate.
    """
    amplitudes = np.abs(_sample_links(channel))
    means = amplitudes.mean(axis=0)
    if not (heard := means > 0).any():  # the sample tells nothing, so assume the worst
        counts, _ = _averagers(len(amplitudes))
        return Band(np.arange(len(amplitudes)), counts, 1 - counts / len(amplitudes))
    amplitudes = amplitudes[:, heard] / means[heard]
    live = np.flatnonzero(amplitudes.max(axis=1) > _NULL)
    ripple = amplitudes[live]
    ripple -= ripple.mean(axis=0)
    counts, averagers = _averagers(len(live))
    errors = np.square(averagers @ ripple).mean(axis=1)
    return Band(live, counts, counts * errors / (np.vdot(ripple, ripple) / ripple.size + _FLAT))


def _sample_links(channel: Channel) -> Complex:
    """(S, links) entries of the effective channel, through a few elements with random phases."""
    if channel.C is not None:
        _, size, count, width = channel.C.shape
        antennas, elements, phases = _sample(count, size, width)
        links = (phases[:, None] @ channel.C[:, elements, antennas[:, None]])[:, :, 0]
    else:
        assert channel.G is not None and channel.H is not None
        antennas, elements, phases = _sample(channel.G.shape[1], *channel.H.shape[1:])
        links = (channel.G[:, antennas[:, None], elements] * phases) @ channel.H.take(elements, axis=1)
    if channel.D is not None:
        links += channel.D[:, antennas]
    return links.reshape(len(links), -1)


@lru_cache(maxsize=16)
def _sample(antennas: int, elements: int, width: int) -> tuple[Indices, Indices, Complex]:
    """Antennas (R,), elements (E,), and phases (R, E) that make those as strong as the whole surface."""
    rng = np.random.default_rng(0)
    rows, chosen = math.ceil(_LINKS / width), np.sort(rng.permutation(elements)[:_ELEMENTS])
    phases = np.exp(2j * np.pi * rng.random((rows, len(chosen)))) * math.sqrt(elements / len(chosen))
    return np.arange(rows) * antennas // rows, chosen, phases


@lru_cache(maxsize=4)
def _averagers(size: int) -> tuple[Indices, Real]:
    """The counts worth trying, and for each a row that averages that many of `size` values."""
    counts = [1]
    while counts[-1] < size:
        counts.append(min(size, counts[-1] + max(1, counts[-1] // 8)))
    rows = np.zeros((len(counts), size))
    for row, count in zip(rows, counts, strict=True):
        row[_midpoints(size, count)] = 1 / count
    return np.array(counts), rows


def _midpoints(size: int, count: int) -> Indices:
    return np.arange(size, 2 * count * size, 2 * size) // (2 * count)
