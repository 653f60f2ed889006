"""A wideband frame: search codes and antennas on a few subcarriers, then precode and score all of them."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from controller.grouping import Groups
from controller.model import Channel, Complex, Design, Indices, System
from controller.solvers import anytime
from controller.solvers.anytime.candidate import LEAST_GAIN, Candidate
from controller.solvers.problem import Problem, layout, normalise
from controller.solvers.request import Request
from controller.solvers.subcarriers import Band, measure_band
from controller.solvers.waterfilling import water_fill

_FEW_SUBCARRIERS, _FEW_BYTES = 8, 2**18
# A glide gets only so many subcarriers that it can take the fewest steps and one more for each, or enough.
_FEWEST_STEPS, _ENOUGH_STEPS = 9, 40
_PLENTY_OF_STEPS = 200  # with time for this many, spare time goes to more subcarriers
_MARGIN_WITHOUT_BUDGET, _FEWEST_WITHOUT_BUDGET = 2, 16
_FILLED_FOR_EACH_NEEDED = 6  # precoders change faster over the band than the best codes do
_REFILL_SHARE = 0.05  # of a budget, the most that is kept for further rounds of water-filling
_MOST_REFILLS = 10
_CHUNK_BYTES = 2**17  # of G's selected rows, so that they stay in the processor's cache

# Seconds for one complex multiply-add or one entry, on a slow core. They only plan: searches read the clock.
_LANE_S, _BLAS_S, _FETCH_S, _KERNEL_S = 0.2e-9, 0.45e-9, 1.6e-9, 2.2e-9
_CALLS_S = 150e-6


def suits(channel: Channel) -> bool:
    """Whether the frame is so large that choosing among its subcarriers saves more time than it takes."""
    return (
        channel.subcarriers > _FEW_SUBCARRIERS
        and sum(array.nbytes for array in channel.arrays().values()) > _FEW_BYTES
    )


def run(system: System, channel: Channel, request: Request, groups: Groups | None) -> Design:
    """`request.deadline` is for the finished design. With `groups`, only the channel is by element."""
    deadline, costs = request.deadline, _Costs(system, channel)
    band = measure_band(channel)
    filled = band.spaced(_FILLED_FOR_EACH_NEEDED * band.needed)
    finish_s = _CALLS_S + channel.subcarriers * (costs.rows_s + costs.score_s) + len(filled) * costs.fill_s
    left_s = deadline - time.perf_counter()
    finish_s += min(2 * channel.subcarriers * costs.fill_s, _REFILL_SHARE * max(0.0, left_s))
    holding_s = channel.subcarriers * (costs.rows_s + costs.score_s) if request.current else 0.0
    chosen = band.spaced(_count(band, costs, left_s - finish_s - holding_s))
    few = _on(channel, chosen) if len(chosen) < channel.subcarriers else channel
    problem = normalise(system, groups.channel(few) if groups else few)
    frame = _WholeFrame(system, channel, groups, problem)
    held = frame.rescored(request.current) if request.current else None
    current = held and replace(held, precoders=tuple(block[chosen] for block in held.precoders))
    ending = deadline - finish_s - problem.finish_s
    found = anytime.run(problem, request._replace(deadline=ending, current=current))
    design = frame.precoded(found, filled, deadline - _CALLS_S - channel.subcarriers * costs.score_s)
    if held and design.sum_rate <= held.sum_rate * (1 + LEAST_GAIN):
        design = held
    return replace(design, trace=found.trace | {"subcarriers": chosen.astype(np.float64)})


class _Costs:
    """The seconds that each step takes for one subcarrier."""

    def __init__(self, system: System, channel: Channel) -> None:
        count, chains, width = system.antennas, system.rf_chains, system.user_antennas
        entries = sum(array[0].size for array in (channel.G, channel.H, channel.C) if array is not None)
        elements = entries // (count + width if channel.C is None else count * width)
        cascade = channel.C is not None or system.elements < elements
        hops_s = elements * (_FETCH_S * (chains + width) + _BLAS_S * chains * width)
        self.rows_s = hops_s if channel.C is None else _FETCH_S * entries
        self.score_s = _KERNEL_S * width * (4 * chains * chains + 2 * width)
        self.fill_s = _KERNEL_S * sum(
            2 * chains * chains * width + 25 * user.antennas**3 for user in system.users
        )
        self.step_s = self.score_s + _LANE_S * 2 * chains * width * system.elements * (2 if cascade else 1)
        self.scaling_s = 6 * _FETCH_S * max(entries, cascade * system.elements * count * width)


def _count(band: Band, costs: _Costs, search_s: float) -> int:
    """As many subcarriers as the delay spread needs: fewer if time is short, and more if it is plentiful."""
    if search_s == math.inf:
        return band.best_count(max(_MARGIN_WITHOUT_BUDGET * band.needed, _FEWEST_WITHOUT_BUDGET))
    steps = np.minimum(_FEWEST_STEPS + band.counts, _ENOUGH_STEPS)
    most = band.counts[band.counts * (costs.scaling_s + steps * costs.step_s) <= search_s].max(initial=1)
    least = search_s / (costs.scaling_s + _PLENTY_OF_STEPS * costs.step_s)
    return band.best_count(max(min(band.needed, most), least))


def _on(channel: Channel, subcarriers: Indices) -> Channel:
    G, H, C, D = (a if a is None else a[subcarriers] for a in (channel.G, channel.H, channel.C, channel.D))
    return replace(channel, G=G, H=H, C=C, D=D)


class _WholeFrame:
    """Precodes and scores on every subcarrier. It reads the frame as given, which is too large to scale."""

    def __init__(self, system: System, channel: Channel, groups: Groups | None, problem: Problem) -> None:
        self._channel, self._groups = channel, groups
        self._gains = layout(system)[-1] / math.sqrt(channel.noise_mw)
        # Scoring given rows needs only the number of subcarriers, which a Problem reads from `direct`.
        no_antennas = np.empty((channel.subcarriers, 0, system.user_antennas), np.complex128)
        self._problem = problem._replace(direct=no_antennas)

    def rescored(self, design: Design) -> Design | None:
        """None if the switch may no longer make its selection."""
        if (held := Candidate.of_design(self._problem, design)) is None:
            return None
        return self._problem.score(self._rows(design), held.codes, held.antennas, held.precoders)

    def precoded(self, found: Design, filled: Indices, deadline: float) -> Design:
        """Refine every precoder. If `found` lacks some, each starts from its nearest in `filled`."""
        problem, rows = self._problem, self._rows(found)
        offsets = problem.user_offsets, problem.stream_offsets
        if len(found.precoders[0]) == len(rows):
            precoders = problem.joined(found.precoders)
        else:
            precoders = problem.even_precoders(len(filled))
            # Even when late: this round wins a third of the gain, in less time than the rows took.
            water_fill(rows[filled], precoders, *offsets, 1, math.inf)
            precoders = precoders[np.searchsorted((filled[1:] + filled[:-1]) / 2, np.arange(len(rows)))]
        water_fill(rows, precoders, *offsets, _MOST_REFILLS, deadline)
        return problem.score(rows, found.codes, found.antennas, precoders)

    def _rows(self, design: Design) -> Complex:
        """(S, T, U) the selected rows of F, in the solvers' units."""
        channel, antennas = self._channel, design.antennas
        phases = self._problem.states[(self._groups.widen(design) if self._groups else design).codes]
        if channel.C is not None:
            subcarriers, elements, count, width = channel.C.shape
            summed = phases @ channel.C.reshape(subcarriers, elements, -1)
            rows = summed.reshape(subcarriers, count, width).take(antennas, axis=1)
        else:
            assert channel.G is not None and channel.H is not None
            rows = np.empty((channel.subcarriers, len(antennas), len(self._gains)), np.complex128)
            tiled = np.tile(phases, (len(antennas), 1))
            step = max(1, _CHUNK_BYTES // tiled.nbytes)
            for first in range(0, len(rows), step):
                chunk = slice(first, first + step)
                weights = channel.G[chunk].take(antennas, axis=1)
                weights *= tiled
                np.matmul(weights, channel.H[chunk], out=rows[chunk])
        if channel.D is not None:
            rows += channel.D[:, antennas]
        rows *= self._gains
        return rows
