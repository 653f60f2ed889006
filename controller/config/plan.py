"""One board of the bench, as the config describes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from controller.config.wiring import Wiring
from drivers.base import BoardSpec, State


@dataclass(frozen=True)
class BoardPlan:
    """One board to connect to: its driver, its settings, and its part of the surface."""

    key: str  # its table, such as "ris", "ris.panels[1]" or "switch", which is also its name
    driver: str
    spec: BoardSpec  # whose port is empty if the config names none
    settle_ms: float
    wiring: Wiring | None = None  # None where the board's order is the surface's

    def share_of(self, codes: State, antennas: State) -> State:
        """What this board must hold."""
        if self.spec.kind == "switch":
            return antennas
        return codes if self.wiring is None else tuple(map(codes.__getitem__, self.wiring))


def surface_codes(panels: Sequence[tuple[BoardPlan, State]]) -> State:
    """The codes in the surface's order, from what each panel holds."""
    if len(panels) == 1 and panels[0][0].wiring is None:
        return panels[0][1]
    placed = {m: code for plan, held in panels for m, code in zip(plan.wiring or (), held, strict=True)}
    return tuple(placed[m] for m in range(len(placed)))
