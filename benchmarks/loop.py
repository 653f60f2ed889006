"""The loop's overhead: CSI sent to record heard, less solver and wire time, beside a bare script.

Each contender is a process of its own. They take frames in turn, so that all meet the same noise.
"""

from __future__ import annotations

import http.client
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from select import select
from typing import Any

import numpy as np
import tomli_w
import zmq

from benchmarks.bare_loop import REPLY_BYTES, REQUEST
from controller import message
from controller.config import Config, parse_config
from controller.config.loading import override
from controller.frames import Estimate
from controller.sockets import bound_endpoint, open_socket
from risctl.benches import template
from sim.bench import emulate
from sim.boards.server import WAKE_EARLY_S
from sim.channel import FadingChannel

FRAMES = 600
GAP_S = 0.005
BYTES_ON_WIRE = len(REQUEST) + REPLY_BYTES  # the RIS's update and reply; the switch's are shorter
NO_WIRE_BAUD = 100_000_000
TARGET = 2.0
MOST_RISE_PERCENT = 20
PAGE_POLL_S = 0.25  # as in page.js


@dataclass
class Contender:
    csi: zmq.Socket
    records: zmq.Socket
    wire_ms: float
    overhead_ms: list[float] = field(default_factory=list)

    def serve(self, parts: list[bytes]) -> None:
        sent = time.perf_counter()
        self.csi.send_multipart(parts)
        body = self.records.recv_multipart()[1]
        heard = time.perf_counter()
        record = json.loads(body)
        assert record["status"] == "applied", record
        self.overhead_ms.append((heard - sent) * 1000 - record["solve_ms"] - self.wire_ms)


def paper_config(values: Mapping[str, Any] | None = None) -> Config:
    return override(parse_config(tomllib.loads(template())), {"loop.solver": "so", **(values or {})})


def free_endpoint() -> str:
    with open_socket(zmq.PUB, "tcp://127.0.0.1:*", bind=True, key="probe") as socket:
        return bound_endpoint(socket)


def _host_emulators(config: Config, pipe: Connection) -> None:
    with emulate(config) as bench:
        pipe.send([board.port for board in bench.boards.values()])
        pipe.recv()


def _host_echoes(wire_s: float, pipe: Connection) -> None:
    def answer(descriptor: int) -> None:
        while os.read(descriptor, 4096):
            due = time.monotonic() + wire_s
            if wire_s:
                time.sleep(max(0.0, wire_s - WAKE_EARLY_S))
            while (
                time.monotonic() < due
            ):  # as punctual as the emulators, or its oversleeping would flatter us
                select((), (), (), 0)
            os.write(descriptor, bytes(REPLY_BYTES))

    terminals = [os.openpty() for _ in range(2)]
    for ours, _ in terminals:
        threading.Thread(target=answer, args=(ours,), daemon=True).start()
    pipe.send([os.ttyname(theirs) for _, theirs in terminals])
    pipe.recv()


@contextmanager
def _ports(host: Any, setting: object) -> Iterator[list[str]]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=host, args=(setting, theirs))
    process.start()
    try:
        yield ours.recv()
    finally:
        ours.send(None)
        process.join()


@contextmanager
def _contender(command: Sequence[str], csi: str, publish: str, wire_ms: float) -> Iterator[Contender]:
    with (
        open_socket(zmq.XPUB, csi, bind=True, key="csi") as sender,
        open_socket(
            zmq.SUB, publish, bind=False, key="publish", options={zmq.SUBSCRIBE: b"design"}
        ) as records,
        subprocess.Popen(
            [sys.executable, "-m", *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process,
    ):
        try:
            sender.recv()
            time.sleep(1)  # for the boards and the subscription
            yield Contender(sender, records, wire_ms)
        finally:
            process.terminate()


@contextmanager
def bare(baud: int) -> Iterator[Contender]:
    csi, publish, wire_ms = free_endpoint(), free_endpoint(), BYTES_ON_WIRE * 10_000 / baud
    wire_ms *= baud != NO_WIRE_BAUD
    with (
        _ports(_host_echoes, wire_ms / 1000) as ports,
        _contender(["benchmarks.bare_loop", csi, publish, *ports], csi, publish, wire_ms) as contender,
    ):
        yield contender


@contextmanager
def daemon(
    baud: int, flags: Sequence[str] = (), values: Mapping[str, Any] | None = None
) -> Iterator[Contender]:
    csi, publish = free_endpoint(), free_endpoint()
    settings = {"csi.connect": csi, "publish.bind": publish, "ris.baud": baud, "switch.baud": baud}
    config = paper_config({**settings, **(values or {})})
    with _ports(_host_emulators, config) as (ris, switch), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "lab.toml")
        path.write_text(tomli_w.dumps(override(config, {"ris.port": ris, "switch.port": switch}).tables()))
        command = ["risctl", "run", "-c", str(path), *flags]
        with _contender(command, csi, publish, BYTES_ON_WIRE * 10_000 / baud) as contender:
            yield contender


def _poll_page(port: int, pipe: Connection) -> None:
    browser, since = http.client.HTTPConnection("127.0.0.1", port), 0
    pipe.send(None)
    while not pipe.poll(PAGE_POLL_S):
        browser.request("GET", f"/snapshot.json?since={since}")
        now = json.load(browser.getresponse())
        since = now["trace"][-1]["slot"] if now["trace"] else since


@contextmanager
def daemon_with_page(baud: int) -> Iterator[Contender]:
    """A process of its own asks for snapshots as an open page does."""
    port = free_endpoint().rpartition(":")[2]
    with daemon(baud, ["--web", "--web-port", port]) as contender:
        ours, theirs = multiprocessing.Pipe()
        poller = multiprocessing.get_context("spawn").Process(target=_poll_page, args=(int(port), theirs))
        poller.start()
        try:
            ours.recv()
            yield contender
        finally:
            ours.send(None)
            poller.join()
        assert poller.exitcode == 0, "the page stopped answering"


def race(starters: Mapping[str, Any], frames: int = FRAMES) -> dict[str, tuple[float, float]]:
    """The median and the 99th percentile of each contender's overhead, in ms."""
    config = paper_config()
    channel = FadingChannel(config.build_system(), config.sim)
    with ExitStack() as stack:
        contenders = {name: stack.enter_context(starter) for name, starter in starters.items()}
        for seq in range(frames):
            arrays = {name: array.astype(np.complex64) for name, array in channel.estimate(seq).items()}
            parts = message.encode(Estimate(seq, arrays))
            for contender in contenders.values():
                time.sleep(GAP_S)
                contender.serve(parts)
    return {name: tuple(np.percentile(c.overhead_ms, [50, 99])) for name, c in contenders.items()}


def main() -> int:
    print(f"Loop overhead in ms on emulated boards, {FRAMES} frames; the target is {TARGET:g} times at most")
    all_met = True
    for label, baud in (("115200 baud", 115200), ("no wire time", NO_WIRE_BAUD)):
        result = race({"bare": bare(baud), "risctl": daemon(baud)})
        figures = "; ".join(f"{name} median {m:.3f}, 99% {p:.3f}" for name, (m, p) in result.items())
        ratio = result["risctl"][0] / result["bare"][0]
        all_met &= (met := ratio <= TARGET)
        print(f"  {label}: {figures}; ratio {ratio:.2f}: {'met' if met else 'MISSED'}")
    with tempfile.TemporaryDirectory() as folder:
        extras = {
            "recording and metrics": daemon(115200, ["--record", f"{folder}/run.rec", "--metrics", "0"]),
            "the page open": daemon_with_page(115200),
        }
        result = race({"plain": daemon(115200), **extras})
    for name in extras:
        rise = 100 * (result[name][0] / result["plain"][0] - 1)
        all_met &= (met := rise <= MOST_RISE_PERCENT)
        print(
            f"  with {name}: {result[name][0]:.3f} beside {result['plain'][0]:.3f}, {rise:+.0f}% "
            f"({MOST_RISE_PERCENT} at most): {'met' if met else 'MISSED'}"
        )
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
