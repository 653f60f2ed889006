"""From a frame to the record of its design."""

from __future__ import annotations

import math
import time
from functools import partial

from controller import solvers
from controller.config import Config
from controller.csi.frame import Frame
from controller.loop.journal import Journal, Record
from controller.loop.relays import RelayPolicy
from controller.model import Channel, Design, System, snr_db
from controller.units import unit_warning
from drivers.base import State


class Designer:
    def __init__(self, config: Config, system: System, budget_s: float | None, journal: Journal) -> None:
        self._config = config
        groups = config.groups()
        self._groups = groups if groups.count < system.elements else None
        self._system = system = groups.system(system) if self._groups else system
        self._budget_s = budget_s
        self._journal = journal
        self._units_checked = False
        self.relays = RelayPolicy(system, config.switch)

    def design(
        self, frame: Frame, current: Design | None = None, held: State | None = None, turn: int | None = None
    ) -> tuple[Design | None, Record]:
        """The record has status "solved"; or "error", and then there is no design.

        With no `turn` the frame stands alone. In a loop, `held` is what RelayPolicy.design takes.
        """
        started = time.perf_counter() - frame.check_s
        seq, name = frame.estimate.seq, self._config.loop.solver
        try:
            channel, groups = frame.channel, self._groups
            if groups:
                channel, current = groups.channel(channel), current and groups.narrow(current)
            solve = partial(self._solve, channel, current, turn or 0, started)
            design = solve(self._system, 1.0) if turn is None else self.relays.design(solve, held)
            design = groups.widen(design) if groups else design
        except Exception as error:
            self._journal.fault("solver", f"{name} failed on frame {seq}, which is skipped: {error!r}")
            failure = {"v": 1, "seq": seq, "status": "error", "solver": name, "error": repr(error)}
            return None, failure | {"solve_ms": milliseconds(time.perf_counter() - started)}
        solve_s = time.perf_counter() - started
        if design.sum_rate == 0:
            self._journal.fault(
                "zero", f"frame {seq} is all zero, so no design has any rate. Check the estimator."
            )
        elif not self._units_checked:
            self._units_checked = True
            if doubt := unit_warning(snr_db(self._system, frame.channel)):
                self._journal.fault("units", f"frame {seq}: {doubt}")
        return design, {
            "v": 1,
            "seq": seq,
            "status": "solved",
            "solver": name,
            "codes": design.codes.tolist(),
            "antennas": design.antennas.tolist(),
            "precoders": [{"re": p.real.tolist(), "im": p.imag.tolist()} for p in design.precoders],
            "sum_rate": design.sum_rate,
            "solve_ms": milliseconds(solve_s),
            **design.details,
        }

    def _solve(
        self,
        channel: Channel,
        current: Design | None,
        frames_before: int,
        started: float,
        system: System,
        share: float,
    ) -> Design:
        budget_s = self._budget_s and share * max(0.0, started + self._budget_s - time.perf_counter())
        design = solvers.solve(
            system,
            channel,
            self._config.loop.solver,
            budget_s=budget_s,
            seed=self._config.loop.seed,
            current=current,
            pdd=self._config.pdd,
            frames_before=frames_before,
        )
        if not math.isfinite(design.sum_rate):
            raise ArithmeticError(f"the rate came out as {design.sum_rate}")
        return design


def milliseconds(seconds: float) -> float:
    return round(seconds * 1000, 4)
