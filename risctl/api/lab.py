"""The bench for a script or a notebook."""

from __future__ import annotations

import atexit
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from controller.bench.prober import AbandonedError, Prober
from controller.bringup.values import parse_antennas, parse_codes
from controller.errors import InputError, RunError, log
from controller.events.types import IN_FORCE, Held, Reading, Record
from controller.solvers.own import SolverFunction
from drivers.errors import BoardError
from drivers.meters.base import Measurement, Meter, MeterSpec
from risctl import session
from risctl.api.arguments import ConfigLike, FilePath, as_config, with_given_solver
from risctl.api.errands import Errands

BOARD_PATIENCE_S = 3.0  # for a board that has gone away
UNCHECKED = (
    "this meter is not checked for lag, so a reading may be of the pattern before. "
    "Unless it starts a new measurement for each request, call search() first, which makes up for lag."
)

Result = TypeVar("Result")
Values = ArrayLike | FilePath

_OPEN: list[Lab] = []


class Lab:
    """A config's boards and meters, open until `close` or the end of a `with` block.

    `config` is a path, or the same tables as a dict. `record` names a new file for every reading and record.
    `meter` takes the place of the config's meters: it takes no argument, and returns dB, as one number or
    one for each receiver. `solver` designs for a sounding, as in `risctl.run`.
    Bad arguments raise InputError, and a board or meter that fails raises BoardError.
    After either, or Ctrl-C, the lab can be used on.
    """

    def __init__(
        self,
        config: ConfigLike,
        *,
        record: FilePath | None = None,
        meter: Callable[[], ArrayLike] | None = None,
        solver: str | SolverFunction | None = None,
    ) -> None:
        if meter is not None and not callable(meter):
            raise InputError(f"meter is {meter!r:.60}. Pass the function itself, without calling it.")
        self._config = with_given_solver(session.for_measuring(as_config(config), meter is not None), solver)
        self._has_function = meter is not None
        # Other drivers wait for a new measurement themselves. These pass on what the lab's own code says.
        self._warn_of_lag = not self._config.meters or any(m.driver == "zeromq" for m in self._config.meters)
        self._errands = errands = Errands()
        self._turn, self._busy = threading.RLock(), False
        meters = None if meter is None else {"meter": _FunctionMeter(meter, errands)}
        opening = session.measuring(self._config, threading.Event(), Path(record) if record else None, meters)
        with ExitStack() as stack:
            try:
                self._daemon = daemon = stack.enter_context(opening)
            except (InputError, RunError) as error:
                if _OPEN:
                    raise type(error)(
                        f"{error} An earlier Lab is still open. If it has the port, close() it."
                    ) from None
                raise
            stack.callback(errands.close)
            # Ctrl-C ends the measuring of one call, and not the whole run.
            daemon.prober = Prober(daemon.bench, daemon.journal, errands.cancelled)
            for each in daemon.meters.by_name.values():
                each.stop = errands.cancelled
            _OPEN.append(self)
            stack.callback(_OPEN.remove, self)
            self._opened = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the ports and finish the recording. The boards keep what they hold."""
        self._opened.close()

    def set(self, codes: Values | None = None, antennas: Values | None = None) -> None:
        """Returns once the boards confirm. Each part is as for `risctl set`, and one left out stays."""
        if codes is None and antennas is None:
            raise InputError("there is nothing to set. Give codes, antennas or both, like codes=0.")
        wanted = self._parsed(codes, antennas)
        self._run(lambda: self._set(wanted))

    def measure(self, codes: Values | None = None, antennas: Values | None = None) -> Reading:
        """Set what is given, and take one reading. It makes up for the lag that `search` has found.

        It has `power_db`, one for each receiver; `channel`, or None; and `codes`, `antennas` and `t_ns`.
        """
        wanted = self._parsed(codes, antennas)
        return self._run(lambda: self._measure(wanted))

    def search(self) -> dict[str, Any]:
        """One search or sounding, by the config. Returns its record, whose design stays on the boards."""
        if self._config.csi.source == "sounding":
            if self._has_function:
                raise InputError(
                    'a function gives no phase, which a sounding needs. Set csi.source = "power".'
                )
            session.warm_up(self._config)
        return self._run(self._search).json()

    def _parsed(self, codes: Values | None, antennas: Values | None) -> Held:
        config = self._config
        pattern = None if codes is None else parse_codes(codes, config, "codes")
        selection = None if antennas is None else parse_antennas(antennas, config, "antennas")
        if selection and not config.has_switch and selection != tuple(range(len(selection))):
            raise InputError("this config has no switch, so antenna t is on chain t. Leave out antennas.")
        return Held(pattern, selection)

    def _run(self, job: Callable[[], Result]) -> Result:
        daemon = self._daemon

        def when_online() -> Result:
            if not daemon.boards.wait_online(self._errands.cancelled, time.perf_counter() + BOARD_PATIENCE_S):
                raise BoardError(daemon.boards.troubles())
            return job()

        with self._turn:
            if daemon.stop.is_set():
                self.close()  # which raises what ended it, if anything did
                raise InputError("this Lab is closed. Open a new one.")
            if self._busy:
                raise InputError("the meter's function uses the Lab. Have it only read the instrument.")
            try:
                self._busy = True
                return self._errands.run(when_online)
            except AbandonedError as error:
                raise BoardError(str(error)) from None
            finally:
                self._busy = False

    def _set(self, wanted: Held) -> None:
        if not self._daemon.bench.set(wanted.codes or (), wanted.antennas, "script"):
            raise BoardError(f"a board did not confirm. {self._daemon.boards.troubles()}")

    def _measure(self, wanted: Held) -> Reading:
        daemon = self._daemon
        codes, antennas = (
            wanted.codes or daemon.boards.held().codes,
            wanted.antennas or daemon.bench.selection(),
        )
        if codes is None:
            raise BoardError(f"the surface's pattern is unknown. {daemon.boards.troubles()}")
        if antennas is None:
            raise InputError("a chain has no antenna yet. Choose them first, with set(antennas=[...]).")
        if self._warn_of_lag and not daemon.prober.freshness.report:
            self._warn_of_lag = False
            log.warning(UNCHECKED, extra={"kind": "check"})
        return daemon.prober.measure(codes, antennas, "script", in_place=not any(wanted))

    def _search(self) -> Record:
        daemon = self._daemon
        before = Held(daemon.boards.held().codes, daemon.bench.selection())
        try:
            if not (record := daemon.probing.once()):
                raise BoardError("the sounding gave no design. The logger `risctl` has the cause.")
            if record.status not in IN_FORCE:
                raise BoardError(f"the design did not reach the boards. {record.error}")
        except Exception:
            if not daemon.boards.wants(*before):  # the bench goes back to its last design, and not to a `set`
                with suppress(BoardError):
                    self._set(before)
            raise
        return record


@atexit.register
def _close_all() -> None:
    """So that a Lab that was never closed still finishes its recording."""
    for lab in _OPEN.copy():
        lab.close()


class _FunctionMeter(Meter):
    """A user's function. It runs on the user's own thread, so its exceptions and Ctrl-C act as usual."""

    def __init__(self, function: Callable[[], ArrayLike], errands: Errands) -> None:
        super().__init__(MeterSpec(port="function"))
        self._function, self._errands = function, errands

    def connect(self) -> str:
        return ""

    def measure(self) -> Measurement:
        value = self._errands.ask(self._function)
        with suppress(ValueError):
            if (levels := np.ravel(value)).dtype.kind in "iuf":
                return Measurement(tuple(levels.tolist()))
        raise InputError(
            f"the meter's function returned {value!r:.60}. Return dB: one number, or one for each receiver."
        )

    def close(self) -> None:
        pass
