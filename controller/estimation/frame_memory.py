"""The last frames of a run, turned onto each other, and how well they have predicted each next one."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from controller.estimation.alignment import Arrays, balancing, realign, turn_onto
from controller.estimation.doppler import DopplerSpectra

_MOST_FRAMES, _FEWEST_FRAMES, _REALIGNED_FRAMES = 20, 6, 8
_REMEMBERED_ENTRIES = 2**21  # large frames get a shorter memory
_MOST_REALIGNED = 2**15  # entries of a frame; a larger one would not be done before the next
_SAMPLED_REALS = 8192  # of a link, for its statistics
_FULL_PACE_ENTRIES = 128  # fewer are a noisy guide to the spectrum
_SMOOTHING = 0.2
_LEAST_SKILL = 0.12  # the share of a new cascade that predictions must explain
_LEAST_ADVANTAGE = 0.002  # over the last frame as it was
_JUMP_FACTOR, _JUMP_SHARE = 3.0, 0.08  # of the usual error, and beyond that of the link's power
_OVERSHOOT = 1.5  # of the frame's power, which only frames with wrong times lead to
_LONGEST_GAP = 12  # spacings


class FrameMemory:
    """Takes frames of one shape. `add` is quick, and leaves the learning to `learn`."""

    def __init__(self, shapes: dict[str, tuple[int, ...]], owners: NDArray) -> None:
        self.shapes, self._owners = shapes, owners
        sizes = [math.prod(shape) for shape in shapes.values()]
        self._length = min(max(_REMEMBERED_ENTRIES // sum(sizes), _FEWEST_FRAMES), _MOST_FRAMES)
        self._rings = [np.zeros((self._length, 2 * size), np.float32) for size in sizes]
        # For each link, the new frame and two predictions. Fresh memory costs a large frame milliseconds.
        self._work = {name: np.zeros((3, *shape), np.complex64) for name, shape in shapes.items()}
        self._times_s = np.zeros(self._length)
        self._spectra = DopplerSpectra(len(sizes))
        self._pace = min(1.0, math.sqrt(sizes[0] / _FULL_PACE_ENTRIES))
        self._realigns = sum(sizes) <= _MOST_REALIGNED
        self._units = [1.0] * len(sizes)  # the RMS of each link, since single precision has little range
        self._added = 0  # since the last jump
        self._checks = 0
        self._has_learned = True
        self._spacing_s = self._last_s = 0.0
        self._errors = dict.fromkeys(shapes, 1.0)  # of the predictions of new frames, over their power
        self._skill = self._advantage = 0.0

    def add(self, arrays: Arrays, time_s: float, lead_s: float) -> Arrays | None:
        """Take a frame, and return the links `lead_s` after it.

        None unless predictions have lately been good, and better than the last frame.
        """
        self.learn()
        gap_s, self._last_s = time_s - self._last_s, time_s
        if not self._added or gap_s <= 0 or 0 < _LONGEST_GAP * self._spacing_s < gap_s:
            self._spacing_s = 0.0
            self._begin(arrays)
            return None
        spacing_s = self._spacing_s = self._spacing_s or gap_s
        weights, gains = self._spectra.weights(gap_s / spacing_s, lead_s / spacing_s)
        scaled, expected, later = self._scaled(arrays), {}, {}
        for name, own, ring in zip(self.shapes, weights.astype(np.float32), self._rings, strict=True):
            expected[name], later[name] = both = self._work[name][1:]
            np.matmul(own, ring[: self._count], out=both.view(np.float32).reshape(2, -1))
        turn_onto(scaled, expected, self._errors, self._owners)
        if not self._is_foreseen(scaled, expected):
            self._begin(arrays)
            return None
        self._keep(scaled)
        if self._skill < _LEAST_SKILL or self._advantage < _LEAST_ADVANTAGE:
            return None
        each = zip(self.shapes, gains.tolist(), self._units, self._spectra.aliased, strict=True)
        for name, gain, unit, aliased in each:
            best = scaled[name]
            if not aliased:  # later + gain · (scaled − expected), in place
                best = np.subtract(best, expected[name], out=expected[name])
                best *= gain
                best += later[name]
            if (
                name != "D"
                and np.vdot(best, best).real > _OVERSHOOT * np.vdot(scaled[name], scaled[name]).real
            ):
                return None
            later[name] = np.multiply(best, unit, dtype=complex)
        return later

    def learn(self) -> None:
        """Revise the frames' phases and the spectra by the last frame, unless that has been done."""
        if self._has_learned:
            return
        self._has_learned, count = True, self._count
        self._place()
        if count == 1:
            return
        if self._realigns and count > _FEWEST_FRAMES:
            each = zip(self.shapes.items(), self._rings, strict=True)
            frames = {
                name: ring[:count].view(np.complex64).reshape(count, *shape) for (name, shape), ring in each
            }
            free = (self._added - 1 - np.arange(min(_REALIGNED_FRAMES, count - 2))) % self._length
            covariances = self._covariances()
            for _ in range(2):  # after one step, what is left would add up from frame to frame
                realign(frames, free, self._spectra.precisions, covariances, self._owners)
        gaps_s = np.sort(np.diff(np.sort(self._times_s[:count])))
        if not 0.8 < (usual_s := float(gaps_s[len(gaps_s) // 3])) / self._spacing_s < 1.25:
            self._spacing_s = usual_s
            self._place()
        covariances = self._covariances()
        for _ in range(3 if self._checks < self._length else 1):
            self._spectra.learn(covariances, self._pace)
            self._place()

    @property
    def _count(self) -> int:
        return min(self._added, self._length)

    def _begin(self, arrays: Arrays) -> None:
        """Forget all earlier frames. What was learned of their ageing stays."""
        self._added = 0
        balanced = [arrays[name] * factor for name, factor in balancing(arrays).items()]
        units = [math.sqrt(np.vdot(array, array).real / array.size) for array in balanced]
        if units[0] > 0 and math.isfinite(sum(units)):
            self._units = [unit or 1.0 for unit in units]
            self._keep(self._scaled(arrays))

    def _keep(self, scaled: Arrays) -> None:
        slot = self._added % self._length
        self._added, self._times_s[slot], self._has_learned = self._added + 1, self._last_s, False
        for ring, array in zip(self._rings, scaled.values(), strict=True):
            ring[slot] = array.view(np.float32).ravel()

    def _place(self) -> None:
        self._spectra.place((self._times_s[: self._count] - self._last_s) / (self._spacing_s or 1))

    def _covariances(self) -> NDArray:
        samples = [_sample(ring[: self._count]).astype(float) for ring in self._rings]
        return np.array([sample @ sample.T * (2 / sample.shape[1]) for sample in samples])

    def _scaled(self, arrays: Arrays) -> Arrays:
        """Balanced, in the links' units, and in single precision."""
        each = zip(balancing(arrays).items(), self._units, strict=True)
        return {
            name: np.multiply(arrays[name], factor / unit, out=self._work[name][0])
            for (name, factor), unit in each
        }

    def _is_foreseen(self, scaled: Arrays, expected: Arrays) -> bool:
        """Score the prediction of a new frame, beside the last frame as it was. False after a jump."""
        share = max(_SMOOTHING, 1 / (1 + self._checks))
        skill = held = 1.0  # squared correlations of the cascade
        foreseen, last = True, (self._added - 1) % self._length
        for name, ring in zip(self.shapes, self._rings, strict=True):
            three = np.array(
                [_sample(a.view(np.float32).ravel()) for a in (scaled[name], expected[name], ring[last])]
            )
            (power, shared, kept), (_, guessed, _), (_, _, old) = (three @ three.T + 1e-20).tolist()
            error = 1 - (2 * shared - guessed) / power
            if not 1e-3 < (power + 1e-3) / (old + 1e-3) < 1e3 or not math.isfinite(error):
                return False
            usual = self._errors[name]
            self._errors[name] += share * (min(max(error, 1e-6), 1.0) - usual)
            if name != "D":  # whose few entries would often seem to jump
                foreseen &= self._added < 4 or error < _JUMP_FACTOR * usual + _JUMP_SHARE
                skill, held = skill * shared**2 / (power * guessed), held * kept**2 / (power * old)
        if foreseen and self._added > 1:
            self._skill += share * (skill - self._skill)
            self._advantage += share * (skill - held - self._advantage)
            self._checks += 1
        return foreseen


def _sample(reals: NDArray) -> NDArray:
    """Evenly spaced ones along the last axis. An odd step takes real and imaginary parts alike."""
    return reals[..., :: (reals.shape[-1] // _SAMPLED_REALS) | 1]
