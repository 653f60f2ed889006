"""The one entry point from a channel to a design, for every command and the Python API."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

from controller import solvers
from controller.grouping import Groups
from controller.model import Channel, Design, System, snr_db
from controller.solvers.options import PddOptions
from controller.solvers.own import OwnSolver
from controller.units import unit_warning


@dataclass(frozen=True, eq=False)
class Designer:
    """A solver with its settings. Channels and designs are by element; the solver sees the groups."""

    system: System
    groups: Groups
    solver: str | OwnSolver
    seed: int
    pdd: PddOptions

    def design(
        self,
        channel: Channel,
        deadline: float = math.inf,
        current: Design | None = None,
        antennas: tuple[int, ...] | None = None,
        frames_before: int = 0,
    ) -> Design:
        """Raises whatever the solver raises, and ArithmeticError for a rate that is not finite.

        `deadline` is on time.perf_counter. `current` is the design on the boards, and `antennas` a
        selection that must be kept. `frames_before` counts those that a running loop has solved.
        """
        system = self.solved_system
        groups = None if system is self.system else self.groups
        if isinstance(self.solver, OwnSolver):
            from controller.solvers.completion import complete  # which imports numba

            seen = groups.channel(channel) if groups else channel
            design = complete(system, seen, self.solver.ask(system, seen, antennas))
        else:
            design = solvers.solve(
                _with_antennas(system, antennas) if antennas else system,
                channel,
                self.solver,
                current=groups.narrow(current) if groups and current else current,
                budget_s=None if deadline == math.inf else max(0.0, deadline - time.perf_counter()),
                seed=self.seed,
                pdd=self.pdd,
                frames_before=frames_before,
                groups=groups,
            )
        if not math.isfinite(design.sum_rate):
            raise ArithmeticError(f"the rate came out as {design.sum_rate}")
        return groups.widen(design) if groups else design

    def doubt_about_units(self, channel: Channel) -> str | None:
        """A warning, if this channel's SNR is one that no lab is likely to have."""
        return unit_warning(snr_db(self.system, channel))

    @property
    def solved_system(self) -> System:
        """The system with one element for each group."""
        return (
            _with_elements(self.system, self.groups.count)
            if self.groups.count < self.system.elements
            else self.system
        )


def warm_up(
    system: System | None,
    solver: str | OwnSolver,
    say: Callable[[str], None],
    bar: Callable[[float], None] | None = None,
) -> None:
    """Load a solver's kernels, or for a user's own those that complete its answers.

    If they must be compiled, `say` gets a notice. Then `bar` gets the share that is done, or without a bar
    `say` gets a line for each quarter.
    """
    name = solver if isinstance(solver, str) else None
    what = f"the {name} solver" if name else "what completes your solver's answers"
    quarters = 0

    def say_quarters(share: float) -> None:
        nonlocal quarters
        if int(4 * share) > quarters:
            quarters = int(4 * share)
            say(f"compiled {quarters / 4:.0%}")

    notice = f"Compiling {what} for this computer, only this once."
    solvers.warm_up(system, name, lambda: say(notice), bar or say_quarters)


# Solvers keep their layout for each System object, so these must return the same one each time.
@lru_cache(maxsize=16)
def _with_elements(system: System, elements: int) -> System:
    return replace(system, elements=elements)


@lru_cache(maxsize=8)
def _with_antennas(system: System, antennas: tuple[int, ...]) -> System:
    return replace(system, banks=tuple((antenna,) for antenna in antennas))
