"""How the elements of a glide follow their slopes: in jumps on one subcarrier, and drifting on several."""

from __future__ import annotations

import math

from controller.solvers.anytime.jit import leaf
from controller.solvers.anytime.lane_maths import at_least, best_state, inner
from controller.solvers.anytime.lanes import WIDTH, add_up, conj, spread, sqrt
from controller.solvers.anytime.surface import Surface, scaled
from controller.solvers.linalg import abs2

_STEP, _MOMENTUM = 0.9, 0.7
_FIRST_PULL, _LAST_PULL = -0.8, 2.0  # towards the state that an element has, relative to the typical slope


@leaf
def jump(surface: Surface, restlessness: float) -> None:
    """Give every element the state that its slope favours.

    An element's own share of the rows pulls it towards the state that it has. `restlessness`, relative
    to the typical slope, takes that pull out; below 0 it damps the step.
    """
    slopes, energy = surface.work[0], spread(0.0)
    for b in range(len(slopes)):
        energy += inner(slopes[b], slopes[b])
    square = spread(restlessness * math.sqrt(add_up(energy) / (WIDTH * len(slopes))))
    for b in range(len(slopes)):
        moved = best_state(surface.states, surface.phases[b], spread(-1.0), slopes[b], square)
        surface.codes[b], surface.phases[b] = moved


@leaf
def drift(surface: Surface, progress: float) -> None:
    """Move every element, with momentum, in the disc that holds the states, and give it the nearest code.

    Over subcarriers, an element's own pull adds up while the rest of its slope averages out, so jumps
    would stall. Here that pull is fitted and removed. One that grows with `progress` (0 to 1) takes its
    place, and the phases harden from the positions to the states.
    """
    states, phases, forces = surface.states, surface.phases, surface.work[0]
    positions, speeds = surface.motion[0], surface.motion[1]
    centre, size = 0j, 1e-30
    for code in range(len(states)):
        centre += scaled(states[code], 1.0 / len(states))
    for code in range(len(states)):
        size = max(size, abs2(states[code] - centre))
    radius = math.sqrt(size)
    axis = spread(scaled(states[0] - centre, 1.0 / radius))
    along = spanned = spread(0.0)
    for b in range(len(forces)):
        force = conj(forces[b])
        # The padding has no slope, and must not count in the fit.
        present = inner(force, force) / at_least(inner(force, force), 1e-30)
        forces[b] = axis * inner(axis, force) if len(states) == 2 else force  # two states span a line
        phases[b] = (phases[b] - spread(centre)) * (present * (1.0 / radius))
        along += inner(phases[b], forces[b])
        spanned += inner(phases[b], phases[b])
    own, energy = add_up(along) / (add_up(spanned) + 1e-30), spread(0.0)
    for b in range(len(forces)):
        forces[b] -= phases[b] * own
        energy += inner(forces[b], forces[b])
    scale = _STEP / math.sqrt(add_up(energy) / (WIDTH * len(forces)) + 1e-30)
    pull = _STEP * (_FIRST_PULL + (_LAST_PULL - _FIRST_PULL) * progress)
    for b in range(len(forces)):
        free = positions[b] + speeds[b] * _MOMENTUM + forces[b] * scale + phases[b] * pull
        position = free * (1.0 / sqrt(at_least(inner(free, free), 1.0)))
        positions[b], speeds[b] = position, position - positions[b]
        surface.codes[b], state = best_state(states, spread(0j), spread(-1.0), conj(position), spread(0.0))
        blurred = position * radius + spread(centre)
        phases[b] = blurred + (state - blurred) * (progress * progress)
