"""The real loop on emulated boards, in the test's own process."""

import threading
from contextlib import contextmanager
from dataclasses import dataclass

from controller import solvers
from controller.daemon import Daemon, open_daemon
from controller.events.journal import Journal
from controller.events.types import BenchState, Notice, Served
from controller.frames import Estimate, check_frame
from sim.bench import EmulatedBench, emulate
from tests.events.support import Calls
from tests.support import NEVER_MS, Inbox, free_endpoint, lab_config, random_csi


@dataclass
class Rig:
    daemon: Daemon
    bench: EmulatedBench
    records: Inbox
    states: Inbox
    notices: Inbox

    @property
    def loop(self):
        return self.daemon.loop

    def serve(self, frame, patience_s=0.0):
        return self.loop.serve(frame, patience_s).json()

    def frame(self, seq, csi=None):
        return check_frame(self.daemon.config.build_system(), Estimate(seq, csi or random_csi(seq)))

    def latched(self):
        boards = self.bench.boards
        return {"codes": list(boards["ris"].latched), "antennas": list(boards["switch"].latched)}


def state_of(record):
    return {"codes": record["codes"], "antennas": record["antennas"]}


@contextmanager
def rig(**changes):
    loop = changes.get("loop", {})
    if "solver" not in loop:  # SO ends by itself, and then one frame always gives one design
        loop = {"budget_ms": NEVER_MS, **loop}
    config = lab_config(**{"publish": {"bind": free_endpoint()}, **changes, "loop": loop})
    solvers.warm_up(config.build_system(), config.loop.solver, lambda: None)
    records, states, notices = Inbox(), Inbox(), Inbox()

    def sort(event):
        match event:
            case Served():
                records(event.record.json())
            case BenchState():
                states(event.json())
            case Notice():
                notices(event.message)

    stop = threading.Event()
    with (
        Journal([Calls(sort)]) as journal,
        emulate(config) as bench,
        open_daemon(bench.config, journal, stop) as daemon,
    ):
        assert daemon.boards.wait_online(stop)
        daemon.loop.start_serving()
        yield Rig(daemon, bench, records, states, notices)


class Gate:
    """Holds each call of a function until the test lets it through."""

    def __init__(self, function):
        self._function = function
        self.entered = Inbox()
        self.open = threading.Event()

    def __call__(self, *arguments, **keywords):
        self.entered(arguments)
        assert self.open.wait(60)
        return self._function(*arguments, **keywords)
