"""Identify one board, read it, and time it."""

from __future__ import annotations

import statistics
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from controller.bench.board import Board
from controller.bench.boards import Boards
from controller.bringup.findings import Finding, Verdict
from controller.bringup.values import selection_fault
from controller.config import Config
from controller.config.plan import BoardPlan
from controller.errors import InputError
from drivers.base import UNCONNECTED, State
from drivers.errors import BoardError, MismatchError
from drivers.link import BITS_PER_BYTE, has_baud

READS = 20
WRITES = {"ris": 10, "switch": 2}  # relays wear
LONGEST_TIMING_S = 1.0


@dataclass
class Examination:
    """What `doctor` found out about one board."""

    plan: BoardPlan
    findings: list[Finding] = field(default_factory=list)
    identified: bool = False
    error: Exception | None = None
    update_ms: float | None = None
    measured: bool = False  # whether update_ms comes from writes

    def add(self, verdict: Verdict, text: str) -> None:
        self.findings.append(Finding(verdict, self.plan.key, text))


def examine(plan: BoardPlan, config: Config, write: bool, stop: threading.Event) -> Examination:
    result = Examination(plan)
    try:
        # The settling time is the config's, and is added to the times later.
        with Boards([replace(plan, settle_ms=0)], config.system.rf_chains) as boards:
            (board,) = boards.all
            board.connect()
            if board.about is not None:
                result.identified = True
                where = "emulated" if plan.spec.port in config.sim.ports else f"on {plan.spec.port}"
                result.add(Verdict.OK, f"{where}: {board.about}")
            board.check()
            assert board.held
            result.add(Verdict.OK, _describe(plan, board.held))
            _time_reads(board, result, stop)
            if write:
                _time_writes(boards, board.held, config, result, stop)
            _check_counters(board.driver.counters, result)
    except (BoardError, InputError) as error:
        result.error = error
        wrong = isinstance(error, MismatchError | InputError)
        result.add(Verdict.MISMATCH if wrong else Verdict.FAILED, str(error).removeprefix(f"{plan.key}: "))
    return result


def antennas_text(antennas: State) -> str:
    return " ".join("none" if antenna == UNCONNECTED else str(antenna) for antenna in antennas)


def _describe(plan: BoardPlan, held: State) -> str:
    if plan.spec.kind == "switch":
        return f"holds antennas {antennas_text(held)}"
    if len(set(held)) == 1:
        return f"holds code {held[0]} on all {len(held)} elements"
    return f"holds {len(set(held))} different codes on {len(held)} elements; `risctl get` shows them"


def _time_ms(board: Board, actions: list[Callable[[], object]], stop: threading.Event) -> list[float]:
    times, until = [], time.perf_counter() + LONGEST_TIMING_S
    for action in actions:
        started = time.perf_counter()
        action()
        times.append(1000 * (time.perf_counter() - started))
        board.check()
        if stop.is_set() or time.perf_counter() > until:
            break
    return times


def _spread(times: list[float], noun: str) -> str:
    return f"median {statistics.median(times):.2f} ms, slowest {max(times):.2f} ms, in {len(times)} {noun}"


def _time_reads(board: Board, result: Examination, stop: threading.Event) -> None:
    times, spec = _time_ms(board, [board.read_back] * READS, stop), board.plan.spec
    result.add(Verdict.OK, f"round trip: {_spread(times, 'reads')}")
    wire_ms = 1000 * spec.elements * spec.bits / 8 * BITS_PER_BYTE / spec.baud if has_baud(spec.port) else 0
    # An update moves the bytes of a read the other way. Only the native reply is its own proof.
    exchanges = 2 if board.plan.driver != "native" and board.driver.verifies else 1
    result.update_ms = exchanges * max(statistics.median(times), wire_ms)


def _time_writes(
    boards: Boards, held: State, config: Config, result: Examination, stop: threading.Event
) -> None:
    (board,) = boards.all
    kind = board.plan.spec.kind
    if kind == "switch" and selection_fault(held, config):
        result.add(
            Verdict.NOTE,
            "not written, since what it holds could not be put back. First use `risctl set --antennas`.",
        )
        return
    other = tuple(code ^ 1 for code in held) if kind == "ris" else _other_selection(held, config)
    if other is None:
        result.add(Verdict.NOTE, "not written, since its banks offer no other selection")
        return
    with boards.undoing():
        writes = (other, held) * (WRITES[kind] // 2)
        times = _time_ms(board, [partial(board.write, state) for state in writes], stop)
    result.update_ms, result.measured = statistics.median(times), True
    result.add(Verdict.OK, f"update: {_spread(times, 'writes')}; the earlier state is restored")


def _other_selection(held: State, config: Config) -> State | None:
    system, rng = config.build_system(), np.random.default_rng(0)
    draws = (tuple(system.random_antennas(rng).tolist()) for _ in range(50))
    return next((draw for draw in draws if draw != held), None)


def _check_counters(counters: Counter[str], result: Examination) -> None:
    if counters["reboots"]:
        result.add(Verdict.FAILED, "it rebooted during the check. Check its power and its cable.")
    if counters["doubled_relays"]:
        fix = "Use `risctl set --antennas`, which opens one."
        result.add(Verdict.FAILED, f"a relay has two channels closed, which can damage it. {fix}")
    if retries := counters["retries"]:
        result.add(Verdict.NOTE, f"{retries} command(s) were repeated. Check the cable, or raise timeout_ms.")
