"""Let a radio with an estimator of its own step the boards."""

from __future__ import annotations

import json
import threading
import time
from contextlib import ExitStack
from typing import Literal

import zmq
from pydantic import BaseModel, ConfigDict, StrictInt, ValidationError

from controller.bench.bench import Bench
from controller.config import Config
from controller.csi.probing import Borrow
from controller.errors import FrameError
from controller.events.journal import Journal
from controller.events.types import Json
from controller.security import Guard
from controller.sockets import MAX_REQUEST_BYTES, open_socket, receive
from drivers.base import State

WAKE_MS = 50
FORMS = 'Send {"v": 1, "set": {"codes": [...], "antennas": [...]}} or {"v": 1, "release": true}.'


class _Pattern(BaseModel):
    model_config = ConfigDict(extra="forbid")

    # MATLAB's jsonencode writes a list of one as a bare number.
    codes: tuple[StrictInt, ...] | StrictInt | None = None
    antennas: tuple[StrictInt, ...] | StrictInt | None = None


class _Request(BaseModel):
    v: Literal[1]
    set: _Pattern | None = None
    release: bool = False


class _RefusedError(Exception):
    pass


class ControlSocket:
    """The REP socket at `control.bind`. It borrows the bench from the first `set` until the release."""

    def __init__(self, config: Config, guard: Guard, bench: Bench, borrow: Borrow, journal: Journal) -> None:
        table = config.control
        assert table
        self._system, self._bench, self._borrow, self._journal = config.build_system(), bench, borrow, journal
        self._timeout_s = table.timeout_ms / 1000
        options = guard.options("control.bind", table.bind, bind=True) | {zmq.MAXMSGSIZE: MAX_REQUEST_BYTES}
        self._socket = open_socket(zmq.REP, table.bind, bind=True, key="control.bind", options=options)
        self._borrowing = ExitStack()
        self._expires: float | None = None  # set while the loop is suspended
        self._disturbances: int | None = None  # the boards' count, from a pattern until the next request

    def run(self, stop: threading.Event) -> None:
        with self._socket, self._borrowing:
            while not stop.is_set():
                if self._socket.poll(WAKE_MS):
                    self._socket.send(json.dumps({"v": 1, **self._answer()}).encode())
                if self._expires and time.monotonic() > self._expires:
                    silence = f"no request came for {self._timeout_s:g} s, so the loop takes the boards back"
                    fix = "Send a release when done; if the radio is only slow, raise control.timeout_ms."
                    self._journal.fault("control", f"control: {silence}. {fix}")
                    self._release()

    def _answer(self) -> Json:
        try:
            request = _parse(receive(self._socket, MAX_REQUEST_BYTES))
            codes, antennas = self._checked(request.set or _Pattern())
        except (_RefusedError, FrameError) as refusal:
            self._journal.fault("control", f"control: refused a request: {refusal}")
            return {"ok": False, "status": "refused", "error": str(refusal)}
        interrupted = self._interrupted()
        if request.set:
            return self._set(codes, antennas) | {"interrupted": interrupted}
        self._release()
        return {"ok": True, "status": "released", "interrupted": interrupted}

    def _checked(self, pattern: _Pattern) -> tuple[State | None, State | None]:
        system = self._system
        codes, antennas = _listed(pattern.codes), _listed(pattern.antennas)
        if codes is not None and (
            len(codes) != system.elements or not set(codes) <= set(range(len(system.states)))
        ):
            raise _RefusedError(
                f"codes must be {system.elements} whole numbers from 0 to {len(system.states) - 1}."
            )
        if antennas is not None and not system.can_select(antennas):
            where = f"its bank of {system.banks}" if system.banks else f"0 to {system.antennas - 1}"
            raise _RefusedError(
                f"antennas must give each of {system.rf_chains} chains an antenna of its own, from {where}."
            )
        return codes, antennas

    def _interrupted(self) -> bool:
        """Whether the last pattern left the boards early, so that the radio measured something else."""
        before, self._disturbances = self._disturbances, None
        if before is None:
            return False
        self._bench.boards.read_back()
        return self._expires is None or self._bench.boards.disturbances != before

    def _set(self, codes: State | None, antennas: State | None) -> Json:
        bench, boards = self._bench, self._bench.boards
        if self._expires is None:
            self._borrowing.enter_context(self._borrow())
        # A part that is left out stays. Only now that the loop has stopped writing is it known.
        held, confirmed = boards.held(), False
        if (codes := codes or held.codes) and (antennas or held.antennas):
            confirmed = bench.set(codes, antennas or bench.selection(), "control")
        self._expires = time.monotonic() + self._timeout_s
        if confirmed:
            self._disturbances = boards.disturbances
            return {"ok": True, "status": boards.confirmed_status, "applied_t_ns": time.time_ns()}
        error = f"a board did not confirm. {boards.troubles()}"
        return {"ok": False, "status": "failed", "error": error, "held": boards.held().json()}

    def _release(self) -> None:
        self._expires = None
        self._borrowing.close()


def _parse(parts: list[bytes]) -> _Request:
    if len(parts) != 1:
        raise _RefusedError(f"it has {len(parts)} parts. {FORMS}")
    try:
        request = _Request.model_validate_json(parts[0])
    except ValidationError as error:
        first = error.errors()[0]
        raise _RefusedError(
            f"{'.'.join(map(str, first['loc'][:2])) or 'its text'}: {first['msg']}. {FORMS}"
        ) from None
    if request.release == (request.set is not None) or request.set == _Pattern():
        raise _RefusedError(f"it must either set something or release. {FORMS}")
    return request


def _listed(given: State | int | None) -> State | None:
    return (given,) if isinstance(given, int) else given
