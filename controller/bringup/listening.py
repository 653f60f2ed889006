"""Listen to the CSI stream as the daemon would, and say what comes."""

from __future__ import annotations

import logging
import math
import statistics
import threading
import time
from collections import Counter
from collections.abc import Iterator

from controller.bringup.findings import Finding, Verdict
from controller.config import Config
from controller.csi.silence import PATIENCE_S
from controller.csi.stream import StreamSource
from controller.errors import InputError, RunError
from controller.events.journal import Journal
from controller.events.observers import Observer
from controller.events.types import Event, Notice
from controller.frames import Frame
from controller.model import snr_db
from controller.security import Guard
from controller.threads import ThreadGroup
from controller.units import unit_warning

SNR_SAMPLES = 200
DIAGNOSIS_S = 3 * PATIENCE_S  # even on a busy computer, the stream has named the cause of a silence by then


class _Listener(Observer):
    """Sums up the frames and the faults of a stream source."""

    def __init__(self, config: Config) -> None:
        self.system = config.build_system()
        self.faults: dict[str, str] = {}  # the latest of each kind
        self.frames = 0
        self.first = self.last = 0.0
        self.shapes = ""
        self.snr_db: list[float] = []

    def offer(self, frame: Frame) -> None:
        if not self.frames:
            self.first = frame.arrived
            self.shapes = ", ".join(f"{name} {a.shape}" for name, a in frame.channel.arrays().items())
        self.frames, self.last = self.frames + 1, frame.arrived
        if len(self.snr_db) < SNR_SAMPLES:
            self.snr_db.append(snr_db(self.system, frame.channel))

    def on_event(self, event: Event) -> None:
        if isinstance(event, Notice) and event.level >= logging.WARNING:
            self.faults[event.kind] = event.message


def listen(config: Config, seconds: float, stop: threading.Event) -> Iterator[Finding]:
    if not seconds:
        yield Finding(Verdict.NOTE, "csi", "not checked, since --listen is 0")
        return
    try:
        listener = _Listener(config)
        with Journal([listener]) as journal, (guard := Guard(config.security, journal)).admitting():
            _receive(StreamSource(config.csi, listener.system, guard, journal), listener, seconds, stop)
    except (InputError, RunError) as error:
        yield Finding(
            Verdict.MISMATCH if isinstance(error, InputError) else Verdict.FAILED, "csi", str(error)
        )
        return
    if not stop.is_set():
        yield from _judge(listener, journal.counts(), config)


def _receive(source: StreamSource, listener: _Listener, seconds: float, stop: threading.Event) -> None:
    done = threading.Event()
    threads = ThreadGroup(done)
    threads.start("csi", lambda: source.run(listener.offer, done))
    started = time.monotonic()
    while not stop.is_set() and not done.wait(0.02):
        knows = listener.frames or listener.faults
        if time.monotonic() - started > (seconds if knows else max(seconds, DIAGNOSIS_S)):
            break
    done.set()
    threads.join()


def _judge(heard: _Listener, counts: Counter[str], config: Config) -> Iterator[Finding]:
    endpoint = config.csi.endpoint
    if rejected := counts["rejected"]:
        text = f"{rejected} of {rejected + heard.frames} frames are unusable; {heard.faults['rejected']}"
        yield Finding(Verdict.FAILED, "csi", text)
    if not heard.frames:
        if not rejected:
            text = heard.faults.get("csi", f"no CSI at {endpoint}. Check that the sender runs.")
            hint = "\n`risctl sim` runs a simulated radio; --listen 0 skips this check."
            yield Finding(Verdict.FAILED, "csi", text + hint)
        return
    frames, span_s = heard.frames + counts["dropped"], heard.last - heard.first
    rate = (frames - 1) / span_s if span_s else None
    pace = f"{rate:.1f} a second" if rate else "too few for a rate"
    yield Finding(Verdict.OK, "csi", f"{frames} frame(s) at {endpoint}, {pace}: {heard.shapes}")
    if rate and 1000 / rate > 1.5 * config.loop.interval_ms:
        text = (
            f"frames are {1000 / rate:.0f} ms apart, so a design outlives loop.interval_ms. Send more often."
        )
        yield Finding(Verdict.NOTE, "csi", text)
    if "csi" in heard.faults:
        yield Finding(Verdict.NOTE, "csi", f"for a while, {heard.faults['csi']}")
    snr = statistics.median(heard.snr_db)
    if snr == -math.inf:
        yield Finding(Verdict.FAILED, "csi", "the channel is all zero. Check the sender's estimator.")
    elif warning := unit_warning(snr):
        yield Finding(Verdict.NOTE, "csi", warning)
    else:
        yield Finding(Verdict.OK, "csi", f"median SNR {snr:.1f} dB at one antenna, with random phases")
