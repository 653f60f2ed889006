"""A Kalman filter for the paths of a moving channel, and a phase lock for the radio that probes it."""

from __future__ import annotations

import numpy as np
import scipy

from controller.estimation.track_motion import ORDER, STEADY, Real, transition
from controller.model import Complex

SHORT_AGE = 0.04  # over which the state's derivatives say all, so that the covariance need not be moved on
LOCK_PACE = 0.03


class PathFilter:
    """The gain of each path (the direct one, then each group's) in each entry of the channel.

    A probe sees the same weighted sum of the paths in every entry, so one covariance serves them all.
    """

    def __init__(self, gains: Complex, errors: Real, powers: Real, speeds: Real, t_s: float) -> None:
        """`gains` is (paths, entries). `errors` is the variance of each path's, and `powers` its power."""
        self.powers, self.speeds, self._t_s = powers, speeds, t_s
        self._scales = speeds  # the derivatives in the state are by age at these speeds
        self.state: Complex = np.zeros((len(gains), ORDER, gains.shape[1]), complex)
        self.state[:, 0] = gains
        blocks = powers[:, None, None] * np.diag(STEADY.diagonal())
        blocks[:, 0, 0] = errors
        self._covariance = np.zeros((len(gains) * ORDER,) * 2, complex)
        self._add(blocks)

    def gains(self, t_s: float) -> Complex:
        """(paths, entries) as expected at this time."""
        return np.einsum("po,poe->pe", self._lead(t_s), self.state)

    def errors(self) -> Real:
        """The variance of each path's gain."""
        return self._covariance.diagonal()[::ORDER].real

    def doubt(self, t_s: float) -> Complex:
        """(paths, paths) the covariance of the gains at a time shortly after the last probe."""
        return self._carried(self._lead(t_s)[:, None])

    def expect(self, weights: Complex, t_s: float) -> tuple[Complex, float]:
        """What a probe with these weights should see in each entry, and the variance of that."""
        if abs(t_s - self._t_s) * self.speeds.max() > SHORT_AGE:
            self._advance(t_s)
        row = (weights[:, None] * self._lead(t_s)).ravel()
        return row @ self._flat_state(), max(0.0, float((row @ self._covariance @ row.conj()).real))

    def correct(self, weights: Complex, t_s: float, miss: Complex, variance: float) -> None:
        """After `expect`: the probe was off by `miss`, whose variance with the noise is `variance`."""
        spread = self._covariance @ (weights[:, None] * self._lead(t_s)).ravel().conj()
        # In place, on the transposes: these are the largest arrays here.
        add_outer = scipy.linalg.blas.zgeru
        add_outer(1 / variance, miss, spread, a=self._flat_state().T, overwrite_a=True)
        add_outer(-1 / variance, spread.conj(), spread, a=self._covariance.T, overwrite_a=True)

    def loosen(self, share: float) -> None:
        """The gains may have changed, by this share of their power."""
        self._add(share * self.powers[:, None, None] * STEADY)

    def _flat_state(self) -> Complex:
        return self.state.reshape(len(self._covariance), -1)

    def _moves(self, t_s: float) -> Real:
        """(paths, ORDER, ORDER) from the state to that at this time, by the speeds that now hold."""
        units = (self._scales / self.speeds)[:, None, None] ** np.arange(ORDER)
        return self._ageing(t_s) * units

    def _ageing(self, t_s: float) -> Real:
        direct_and_surface = transition(self.speeds[:2] * max(0.0, t_s - self._t_s))
        return direct_and_surface.repeat([1, len(self.speeds) - 1], axis=0)

    def _lead(self, t_s: float) -> Real:
        return self._moves(t_s)[:, 0]

    def _advance(self, t_s: float) -> None:
        moves, ageing = self._moves(t_s), self._ageing(t_s)
        self.state = (moves @ self.state.view(float)).view(complex)
        covariance = self._carried(moves)
        self._covariance = (covariance + covariance.conj().T) / 2
        self._add(self.powers[:, None, None] * (STEADY - ageing @ STEADY @ ageing.swapaxes(1, 2)))
        self._t_s, self._scales = t_s, self.speeds

    def _carried(self, moves: Real) -> Complex:
        """A P Aᵀ, where A has one of these blocks for each path."""
        matrix = self._covariance
        for _ in range(2):
            moved = (moves @ matrix.view(float).reshape(len(moves), ORDER, -1)).view(complex)
            matrix = np.ascontiguousarray(moved.reshape(-1, matrix.shape[1]).T)
        return matrix

    def _add(self, blocks: Real) -> None:
        paths = np.arange(len(blocks))
        self._covariance.reshape(len(paths), ORDER, len(paths), ORDER)[paths, :, paths] += blocks


class PhaseLock:
    """Takes the radio's own phase, which is common to all entries and changes no rate, out of each probe.

    A probe is turned onto what was expected only as far as its phase is less steady than the rest of it.
    So a radio that keeps its phase loses little.
    """

    def __init__(self, t_s: float) -> None:
        self._t_s, self._phase, self._drift = t_s, 0.0, 0.0  # s, rad, rad/s
        self._along = self._across = 0.0  # mean squares of the miss: in phase, and in each other direction
        self._count = 0

    def steady(self, seen: Complex, expected: Complex, t_s: float, spacing_s: float, learns: bool) -> Complex:
        """The probe without the radio's phase. `spacing_s` is the usual time between probes.

        `learns` is false while `expected` is too poor to say how steady the radio is.
        """
        elapsed_s, self._t_s = t_s - self._t_s, t_s
        self._phase += self._drift * elapsed_s
        turn = float(np.angle(np.vdot(expected, seen) * np.exp(-1j * self._phase)))
        miss = seen * np.exp(-1j * (self._phase + turn)) - expected
        self._count += 1
        pace = max(LOCK_PACE, 1 / self._count) * learns
        self._along += pace * (turn**2 * np.vdot(expected, expected).real - self._along)
        self._across += pace * (np.vdot(miss, miss).real / (2 * len(seen) - 1) - self._across)
        share = max(0.0, 1 - 1.5 * self._across / self._along) if self._along else 0.0
        if self._count == 1 or elapsed_s > 5 * spacing_s:
            self._phase += turn
        else:
            self._phase += share * turn
            self._drift += pace * share * turn / max(elapsed_s, spacing_s)
        return seen * np.exp(-1j * self._phase)
