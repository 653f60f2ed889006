"""Look for a board that did not answer: on another board's port, or at another baud rate."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from controller.bench.board import Board
from controller.bringup.examination import Examination
from controller.bringup.findings import Finding, Verdict
from controller.config.plan import BoardPlan
from controller.events.journal import Journal
from drivers.errors import BoardError, MismatchError, NoReplyError

COMMON_BAUDS = (115200, 9600, 57600, 19200, 38400, 230400, 460800, 921600, 1000000)


def locate(examinations: Sequence[Examination], stop: threading.Event) -> Iterator[Finding]:
    """Opens only the ports of the boards that were not identified."""
    lost = [e for e in examinations if not e.identified and isinstance(e.error, NoReplyError | MismatchError)]
    explained: set[str] = set()  # boards whose port is known to hold another board
    for plan in (e.plan for e in lost):
        for other in (e.plan for e in lost if e.plan is not plan and e.plan.key not in explained):
            if not _alike(plan, other) and not stop.is_set() and _try(plan, port=other.spec.port) is None:
                explained.add(other.key)
                yield Finding(
                    Verdict.MISMATCH,
                    plan.key,
                    f"it answers on the port of {other.key}, so the cables are swapped. "
                    f'Swap them back, or set {plan.key}.port = "{other.spec.port}".',
                )
                break
    for each in lost:
        silent = isinstance(each.error, NoReplyError) and each.plan.key not in explained
        if silent and not each.plan.spec.port.lower().startswith(("socket://", "visa://")):
            yield from _search_bauds(each.plan, stop)


def _alike(one: BoardPlan, other: BoardPlan) -> bool:
    """Then the other's own attempt has already failed in this one's place."""
    return one.driver == other.driver and replace(one.spec, port=other.spec.port) == other.spec


def _search_bauds(plan: BoardPlan, stop: threading.Event) -> Iterator[Finding]:
    bauds = [baud for baud in COMMON_BAUDS if baud != plan.spec.baud]
    yield Finding(Verdict.NOTE, plan.key, f"trying {len(bauds)} other baud rates, for a few seconds each")
    for baud in bauds:
        if stop.is_set():
            return
        error = _try(plan, baud=baud)
        if error is None or isinstance(error, MismatchError):
            text = f"a board answers at {baud} baud, not {plan.spec.baud}. Set {plan.key}.baud = {baud}."
            yield Finding(Verdict.FAILED, plan.key, text)
            return
    yield Finding(
        Verdict.NOTE,
        plan.key,
        f"no answer at {', '.join(map(str, sorted(bauds)))} baud either. "
        f'Check that this is its port, and that driver = "{plan.driver}" is right.',
    )


def _try(plan: BoardPlan, **changes: Any) -> BoardError | None:
    """What keeps the board from being identified with these changes, if anything."""
    try:
        board = Board(replace(plan, spec=replace(plan.spec, **changes)), Journal())
    except BoardError as error:
        return error
    with closing(board):
        board.connect()
    return board.trouble if board.about is None else None
