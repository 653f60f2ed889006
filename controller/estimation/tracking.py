"""Follow a moving channel by probes near the design, so that the link stays up. No I/O.

Times are in seconds, on any one clock.
"""

from __future__ import annotations

import math
from copy import copy

import numpy as np
import scipy

from controller.estimation.track_choice import climb, next_probe
from controller.estimation.track_filter import PathFilter, PhaseLock
from controller.estimation.track_motion import LEAST_NOISE, Motion, Real
from controller.grouping import Groups
from controller.model import Channel, Complex, Design, System
from drivers.base import State

REFERENCE_EVERY = 4  # in its sounding, by default: a start that a drift has spoilt takes seconds to mend
FALSE_JUMPS, LEAST_JUMP = 1e-5, 4.0  # the chance that noise passes for a jump; its least miss, in variances
LOST = 0.5  # a jump whose miss is this share of the expected power leaves nothing to build on
SETTLING = 32  # probes after a jump in which a miss is no further jump
RATE_SUBCARRIERS = 4  # enough to tell what a probe costs
POWER_PACE = 0.02
WORTH = 0.09  # what information is worth, as a share of the rate at stake; the best is broad
HARMFUL_ERROR = 0.1  # an estimate that is better than this is worth less to improve


class Tracker:
    """Starts from a sounding and its design. Is asked for each pattern, and told what was seen through it.

    It follows the design's antennas and never asks for others, so it moves no relay.
    """

    def __init__(
        self,
        system: System,
        groups: Groups,
        sounded: Channel,
        design: Design,
        fit_error: float,
        duration_s: float,
        t_s: float,
    ) -> None:
        """The sounding gave the cascade `sounded`, left `fit_error` unexplained, and ended at `t_s`."""
        self._system, self._groups, self._wideband = system, groups, sounded.wideband
        cascade = groups.channel(sounded).C
        assert cascade is not None and sounded.D is not None
        #: (1 + groups, S, N, U) the direct path and each group's
        self._sounded = np.concatenate([sounded.D[None], cascade.swapaxes(0, 1)])
        self._antennas = design.antennas
        self._shape = self._sounded[0][:, self._antennas].shape

        gains = self._sounded[:, :, self._antennas].reshape(len(self._sounded), -1)
        powers = self._pooled(np.mean(np.abs(gains) ** 2, axis=1))
        fit_error = float(np.clip(fit_error, LEAST_NOISE, 1))
        # What the sounding left unexplained may be noise or motion, so start by allowing for both.
        self._motion = Motion(fit_error * powers.sum(), (0.1 + 4 * math.sqrt(fit_error)) / duration_s)
        errors = fit_error * powers.mean() + 0.02 * powers  # the channel also moved while it was sounded
        self._filter = PathFilter(gains, errors, powers, self._motion.speeds(len(gains)), t_s)
        self._lock = PhaseLock(t_s)
        self._t_s, self._spacing_s = t_s, duration_s / len(gains)
        self._jump = max(LEAST_JUMP, scipy.special.gammainccinv(gains.shape[1], FALSE_JUMPS) / gains.shape[1])
        self._unaligned, self._doubted, self._settling = True, False, 0
        #: Whether the channel has changed so much that a new sounding is due. Tracking can go on until then.
        self.lost = False
        self.adopt(design, sounded.noise_mw)

    @property
    def doppler_hz(self) -> float:
        """The greatest shift of a Clarke spectrum that ages as fast as the surface's paths do."""
        return self._motion.doppler_hz

    @property
    def snr_db(self) -> float:
        """Of a probe through a random pattern."""
        return 10 * math.log10(self._filter.powers.sum() / self._motion.noise)

    @property
    def error(self) -> float:
        """The variance of the cascade's estimate, over the cascade's power."""
        return float(np.clip(self._filter.errors()[1:].sum() / self._filter.powers[1:].sum(), 1e-12, 1))

    def adopt(self, design: Design, noise_mw: float) -> None:
        """Probe near this design from now on. It must be on the same antennas."""
        self._pattern, subcarriers = self._groups.narrow(design).codes, self._shape[0]
        self._rated = np.unique((np.arange(RATE_SUBCARRIERS) * 2 + 1) * subcarriers // (2 * RATE_SUBCARRIERS))
        blocks = [p.reshape(subcarriers, *p.shape[-2:])[self._rated] for p in design.precoders]
        precoder = np.array([scipy.linalg.block_diag(*each) for each in zip(*blocks, strict=True)])
        self._precoder = precoder / math.sqrt(noise_mw)

    def next_pattern(self, t_s: float) -> tuple[State, State]:
        """The codes and antennas for a probe at about this time."""
        states, probe = self._system.states, self._pattern
        if not (self._unaligned or self._doubted):
            gains = self._filter.gains(t_s).reshape(-1, *self._shape)[:, self._rated]
            # A fast channel leaves the design behind within an interval.
            self._pattern, changes = climb(gains @ self._precoder, states, self._pattern)
            # What the surface gives the link, and so what is at stake if the estimate is wrong.
            at_stake = np.ptp(changes, axis=1).sum() / 2
            doubt = self._filter.doubt(t_s) / self._motion.noise
            worth = WORTH * at_stake * min(1.0, math.sqrt(self.error / HARMFUL_ERROR))
            probe = next_probe(self._pattern, states, changes, doubt, worth)
        return self._groups.codes(probe), tuple(self._antennas.tolist())

    def tell(self, codes: State, seen: Complex, t_s: float) -> None:
        """`seen` is Y, (T, U) or (S, T, U), through these codes. A lost probe is simply not told."""
        paths, motion, seen = self._filter, self._motion, seen.ravel()
        weights = np.ones(len(self._sounded), complex)
        weights[1 + self._groups.of_element] = self._system.states[list(codes)]
        t_s = self._pass_time(t_s)
        expected, variance = paths.expect(weights, t_s)
        lock, unlocked = copy(self._lock), seen
        seen = lock.steady(seen, expected, t_s, self._spacing_s, learns=self._settling <= 0)
        if self._unaligned:
            self._align_chains(seen, expected)
            expected, variance = paths.expect(weights, t_s)
        miss = float(np.mean(np.abs(seen - expected) ** 2))
        self._settling -= 1
        if miss > self._jump * (variance + motion.noise) and self._settling < 0:
            if not self._doubted:  # one wild reading is no jump
                self._doubted = True
                return
            self._after_jump(miss / max(np.mean(np.abs(expected) ** 2), 1e-300))
            expected, variance = paths.expect(weights, t_s)
            seen = self._lock.steady(unlocked, expected, t_s, self._spacing_s, learns=False)
        else:
            self._lock = lock  # a miss tells nothing of the radio's phase
        self._doubted = False
        paths.correct(weights, t_s, seen - expected, variance + motion.noise)
        motion.learn(t_s, weights, seen, paths.powers)
        paths.speeds = motion.speeds(len(weights))
        powers = self._pooled(np.mean(np.abs(paths.state[:, 0]) ** 2, axis=1) + paths.errors())
        paths.powers = paths.powers + POWER_PACE * (powers - paths.powers)

    def estimate(self, t_s: float) -> dict[str, Complex]:
        """C and D as expected at this time. Antennas off the chains are as they were sounded."""
        paths = self._sounded.copy()
        paths[:, :, self._antennas] = self._filter.gains(t_s).reshape(-1, *self._shape)
        arrays = {"C": self._groups.spread(paths[1:].swapaxes(0, 1)), "D": paths[0]}
        return arrays if self._wideband else {name: array[0] for name, array in arrays.items()}

    def _pass_time(self, t_s: float) -> float:
        """Returns the time of this probe, which cannot be before the last."""
        gap_s = max(0.0, t_s - self._t_s)
        # After an outage that the channel has outlived, no probe could pass for a jump.
        self.lost |= gap_s > SETTLING * self._spacing_s and gap_s * self._motion.speed > math.pi
        self._spacing_s += 0.1 * (min(gap_s, 3 * self._spacing_s) - self._spacing_s)
        self._t_s += gap_s
        return self._t_s

    def _align_chains(self, seen: Complex, expected: Complex) -> None:
        """A sounding knows each antenna's phase only against itself, so turn each onto its first probe."""
        turns = np.sum((expected.conj() * seen).reshape(self._shape), axis=(0, 2))
        state = self._filter.state.reshape(-1, *self._shape)
        state *= np.exp(1j * np.angle(turns))[:, None]
        self._unaligned = False

    def _after_jump(self, share: float) -> None:
        """`share` is the miss's power over the expected."""
        self._filter.loosen(min(4 * share, 2.0))
        self._motion.forget()
        self._settling = SETTLING
        self.lost |= bool(share > LOST)

    def _pooled(self, powers: Real) -> Real:
        """Groups are taken as equally strong for each element, and the direct path as no weaker than one."""
        sizes = self._groups.sizes
        groups = max(powers[1:].sum(), 1e-6 * powers[0], 1e-100) * sizes / sizes.sum()
        return np.concatenate([[max(powers[0], groups.max())], groups])
