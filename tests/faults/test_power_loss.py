"""A computer loses power, with no FIN and no RST. Each computer is a network namespace."""

import math
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from tests import support
from tests.faults.far_computer import BOARD, BOUND, CSI, PROBES
from tests.support import ROOT, Process, write_lab

pytestmark = pytest.mark.network
HERE, FAR, FAR_MAC = "10.77.0.1", "10.77.0.2", "02:00:00:00:00:02"
BACK_WITHIN_S = 15
LONG_ABSENCE_S = 46  # the system's own attempts to connect are half a minute apart by then


def ip(space, *commands):
    subprocess.run(["ip", "-n", space, "-batch", "-"], input="\n".join(commands), text=True, check=True)


@contextmanager
def namespace(name):
    subprocess.run(["ip", "netns", "add", name], check=True)
    try:
        ip(name, "link set lo up")
        yield name
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=True)


@pytest.fixture
def here(monkeypatch):
    """The controller's computer. Its network stays up and drops packets in silence, as a router does."""
    with namespace(f"risctl-{os.getpid()}") as space:
        ip(
            space,
            "link add lan up address 02:00:00:00:00:01 type bridge",
            "link add idle up master lan type veth peer name idle-end",
            "link set idle-end up",
            f"address add {HERE}/24 dev lan",
            f"neighbour add {FAR} lladdr {FAR_MAC} dev lan nud permanent",
        )
        monkeypatch.setattr(support, "RISCTL", ["ip", "netns", "exec", space, *support.RISCTL])
        yield space


@contextmanager
def powered(here):
    with namespace(f"{here}-far") as far:
        ip(here, f"link add cable up master lan type veth peer name nic address {FAR_MAC} netns {far}")
        ip(far, f"address add {FAR}/24 dev nic", "link set nic up")
        command = ["ip", "netns", "exec", far, sys.executable, "-m", "tests.faults.far_computer", HERE]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as programs:
            try:
                assert programs.stdout.readline()
                yield
            finally:
                ip(here, "link delete cable")
                programs.kill()


def test_every_connection_is_back_soon_after_the_power(here, tmp_path):
    labs = {
        "sub": {"csi": {"connect": f"tcp://{FAR}:{CSI}"}},
        "bound": {"csi": {"bind": f"tcp://{HERE}:{BOUND}"}},
        "probes": {
            "csi": {"connect": f"tcp://{FAR}:{PROBES}", "source": "power", "probes": 8, "hold_ms": 50}
        },
        "board": {
            "csi": {"connect": f"tcp://{FAR}:{CSI}"},
            "ris": {"port": f"socket://{FAR}:{BOARD}", **support.USUAL_TIMEOUT},
        },
    }
    with ExitStack() as stack:
        runs = {}
        for name, tables in labs.items():
            lab = write_lab(tmp_path, f"{name}.toml", publish={"bind": f"ipc://{tmp_path}/{name}"}, **tables)
            runs[name] = stack.enter_context(Process("run", "-c", lab, "--jsonl"))

        def delays_s():
            with powered(here):
                back, delays = time.monotonic(), {}
                before = {name: len(run.out.seen) for name, run in runs.items()}
                while len(delays) < len(runs) and (waited_s := time.monotonic() - back) < support.WAIT_S:
                    for name, run in runs.items():
                        if any('"applied"' in line for line in run.out.seen[before[name] :]):
                            delays.setdefault(name, round(waited_s, 1))
                    time.sleep(0.05)
            return {name: delays.get(name, math.inf) for name in runs}

        assert math.inf not in delays_s().values()
        for absence_s in (1, LONG_ABSENCE_S):
            logged = {name: len(run.err.seen) for name, run in runs.items()}
            time.sleep(absence_s)
            delays = delays_s()
            print(f"after {absence_s} s away: {delays}")
            assert max(delays.values()) < BACK_WITHIN_S, delays
        logs = {name: "".join(run.err.seen[logged[name] :]) for name, run in runs.items()}
    assert all("connection to the sender is lost" in logs[name] for name in ("sub", "bound")), logs
    assert "no radio is at" in logs["probes"] and "Cannot open" in logs["board"], logs
    assert not any("estimator" in log or "cut off" in log for log in logs.values()), logs
