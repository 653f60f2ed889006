"""The real loop on emulated boards, in the test's own process."""

import threading
from contextlib import contextmanager
from dataclasses import dataclass

from controller import solvers
from controller.csi.frame import Estimate, check_frame
from controller.loop.assembly import open_journal, open_loop
from controller.loop.control import Loop
from controller.loop.journal import Notice, Served, StateChange
from sim.bench import EmulatedBench, emulate
from tests.support import Inbox, free_endpoint, lab_config, random_csi


@dataclass
class Rig:
    loop: Loop
    bench: EmulatedBench
    records: Inbox
    states: Inbox
    notices: Inbox

    def frame(self, seq, csi=None):
        return check_frame(self.loop.system, Estimate(seq, csi or random_csi(seq)))

    def latched(self):
        boards = self.bench.boards
        return {"codes": list(boards["ris"].latched), "antennas": list(boards["switch"].latched)}


def state_of(record):
    return {"codes": record["codes"], "antennas": record["antennas"]}


@contextmanager
def rig(**changes):
    config = lab_config(**{"publish": {"bind": free_endpoint()}, **changes})
    solvers.warm_up(config.build_system(), config.loop.solver, lambda: None)
    records, states, notices = Inbox(), Inbox(), Inbox()

    def sort(event):
        match event:
            case Served():
                records(event.record)
            case StateChange():
                states(event.state)
            case Notice():
                notices(event.message)

    stop = threading.Event()
    with (
        open_journal([sort]) as journal,
        emulate(config) as bench,
        open_loop(bench.config, journal, stop) as loop,
    ):
        assert loop.bench.wait_online(stop, float("inf"))
        loop.start()
        yield Rig(loop, bench, records, states, notices)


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
