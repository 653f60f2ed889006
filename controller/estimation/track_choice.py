"""Which pattern to probe next: one that costs the link little and tells the tracker much."""

from __future__ import annotations

import math

import numpy as np

from controller.estimation.track_motion import Real
from controller.model import Complex, Indices

MOST_CLIMBS, MOST_TURNS = 4, 12


def rate_changes(paths: Complex, states: Complex, pattern: Indices) -> Real:
    """(groups, states) what the rate gains, in nats, if one group alone takes that state. To second order.

    `paths` is (1 + groups, S, T, L), with the precoders in it and over the noise. With F their weighted sum,
    A = (I + F Fᴴ)⁻¹ and B = I − Fᴴ A F, adding d C to F changes log det(I + F Fᴴ) by
    2 Re d tr(A C Fᴴ) + |d|² tr(A C B Cᴴ) − Re d² tr((A C Fᴴ)²).
    """
    cascade = paths[1:]
    link = paths[0] + np.tensordot(states[pattern], cascade, 1)
    adjoint = link.conj().swapaxes(1, 2)
    inverse = np.linalg.inv(np.eye(link.shape[1]) + link @ adjoint)
    whitened = inverse @ cascade
    aligned = whitened @ adjoint
    linear = np.einsum("gstt->g", aligned)[:, None]
    square = np.einsum("gstu,gsut->g", aligned, aligned)[:, None]
    spare = np.einsum("gstl,gstl->g", whitened - aligned @ (inverse @ link), cascade.conj()).real[:, None]
    steps = states - states[pattern][:, None]
    return ((2 * steps * linear - steps**2 * square).real + np.abs(steps) ** 2 * spare) / len(link)


def climb(paths: Complex, states: Complex, pattern: Indices) -> tuple[Indices, Real]:
    """Turn the best group while that raises the rate. Returns the pattern, and its `rate_changes`."""
    pattern, changes = pattern.copy(), rate_changes(paths, states, pattern)
    for _ in range(MOST_CLIMBS):
        group, state = divmod(int(changes.argmax()), len(states))
        if changes[group, state] <= 1e-12:
            break
        pattern[group] = state
        changes = rate_changes(paths, states, pattern)
    return pattern, changes


def next_probe(pattern: Indices, states: Complex, changes: Real, doubt: Complex, worth: float) -> Indices:
    """Turn groups one by one while that raises rate + worth · log(1 + the probe's variance over its noise).

    `changes` is from `rate_changes`, and `doubt` is the covariance of the paths over a probe's noise.
    """
    probe, changes = pattern.copy(), changes.copy()
    steps = states - states[pattern][:, None]
    weights = np.concatenate([[1], states[pattern]])
    leaning = doubt @ weights.conj()
    variance = max(0.0, (weights @ leaning).real)
    own = np.abs(steps) ** 2 * doubt.diagonal().real[1:, None]
    for _ in range(MOST_TURNS):
        variances = np.maximum(variance + 2 * (steps * leaning[1:, None]).real + own, 0)
        scores = changes + worth * (np.log1p(variances) - math.log1p(variance))
        group, state = divmod(int(scores.argmax()), len(states))
        if scores[group, state] <= 1e-12:
            break
        probe[group], variance, changes[group] = state, variances[group, state], -np.inf
        leaning = leaning + doubt[:, 1 + group] * steps[group, state].conjugate()
    return probe
