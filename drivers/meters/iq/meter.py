"""Takes a reading from the first samples that are sure to be newer than the pattern."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

import numpy as np

from drivers.errors import BoardError, MismatchError, PortError
from drivers.meters.base import Measurement, Meter, MeterSpec
from drivers.meters.iq.detectors import BLOCKS_PER_READING, BandDetector, ToneDetector
from drivers.meters.iq.steps import Steps
from drivers.meters.iq.stream import SampleStream

LONGEST_DELAY_S = 0.1  # unless delay_ms states a longer one
SLACK_S = 0.01
WATCHED_S = 0.25  # how far before the end of the full wait a step is looked for
PATIENCE_PERIODS = 12
CLIPPED = 0.98
LOWEST_TONE = 1e-4  # of the sample rate
RATES_HZ = (1e3, 1e9)


class Trace:
    """The stream in blocks: the amplitudes of the recent ones, and the samples of a reading's worth."""

    def __init__(self, detector: BandDetector | ToneDetector, start: int, kept: int) -> None:
        self.end = start  # the number of the sample after the last block
        self.next = start  # of the sample that `add` expects
        self.amplitudes = np.empty(0)
        self.samples = np.empty(0, np.complex64)
        self._detector, self._kept = detector, kept
        self._pending: list[np.ndarray] = []

    def add(self, samples: np.ndarray) -> bool:
        """Returns whether they complete a block."""
        block = self._detector.block
        self._pending.append(samples)
        self.next += len(samples)
        if not (whole := (self.next - self.end) // block * block):
            return False
        joined = np.concatenate(self._pending)
        if not np.isfinite(joined.view(np.float32)).all():
            raise BoardError("the samples hold NaN or infinity. Check that the sink's type is complex.")
        blocks, self._pending = joined[:whole], [joined[whole:]]
        self.end += whole
        amplitudes = self._detector.amplitudes(blocks.reshape(-1, block))
        self.amplitudes = np.concatenate([self.amplitudes, amplitudes])[-self._kept :]
        self.samples = np.concatenate([self.samples, blocks])[-BLOCKS_PER_READING * block :]
        return True


class IqMeter(Meter):
    """Reads the power of a tone, or of the whole band, in dB of full scale, from an SDR's samples."""

    def __init__(self, spec: MeterSpec) -> None:
        super().__init__(spec)
        rate, tone = spec.sample_rate_hz, spec.tone_hz
        if rate is None or not RATES_HZ[0] <= rate <= RATES_HZ[1]:
            raise MismatchError(
                "sample_rate_hz is needed, from 1e3 to 1e9. Set it to the flowgraph's rate, like 1e6."
            )
        if tone is not None and not LOWEST_TONE * rate <= abs(tone) < rate / 2:
            raise MismatchError(
                f"tone_hz = {tone:g} is too near DC, or outside the band. It is the tone's offset from the "
                f"receiver's frequency: put it {LOWEST_TONE * rate:g} to {rate / 2:g} Hz to either side."
            )
        self._rate = rate
        self._stated_s = (spec.delay_ms or 0) / 1000
        self._full_wait_s = max(LONGEST_DELAY_S, self._stated_s) + SLACK_S
        self._stream: SampleStream | None = None

    def connect(self) -> str:
        self.close()
        spec = self.spec
        self._detector = ToneDetector(self._rate, spec.tone_hz) if spec.tone_hz else BandDetector(self._rate)
        self._steps, self._trace = Steps(), self._new_trace(0)
        self._stream = SampleStream(spec.port, self._rate, spec.timeout_ms / 1000)
        try:
            next(self._dated(self._stream))
        except BoardError:
            self.close()
            raise
        what = f"a tone near {spec.tone_hz / 1e3:g} kHz" if spec.tone_hz else "the whole band"
        return f"IQ samples at {self._rate / 1e6:g} MS/s, measuring {what}"

    def measure(self) -> Measurement:
        asked = time.monotonic()
        if self._stream is None:
            raise PortError("the meter is not connected. Connect it first.")
        samples = self._fresh_samples(self._stream, asked)
        power_db = 10 * math.log10(max(self._detector.power(samples), 1e-30))
        warning = self._detector.doubt
        if np.abs(samples.view(np.float32)).max() >= CLIPPED:
            self.counters["clipped"] += 1
            warning = "the samples are clipping, so strong patterns read too low. Lower the receiver's gain."
        return Measurement((power_db,), warning=warning)

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = None

    def _fresh_samples(self, stream: SampleStream, asked: float) -> np.ndarray:
        rate, block, steps = self._rate, self._detector.block, self._steps
        length, used = BLOCKS_PER_READING * block, self._trace.end
        shortest_s = max(steps.shortest_wait(), self._stated_s + SLACK_S if self._stated_s else 0)
        for samples, origin in self._dated(stream):
            count, zero = stream.clock.count, (asked - origin) * rate  # the sample that was due when asked
            if (count - zero) / rate < self._full_wait_s - WATCHED_S:
                continue
            if self._trace.next != count - len(samples):
                self._trace = self._new_trace(count - len(samples))
            trace = self._trace
            if not trace.add(samples) or len(trace.samples) < length:
                continue
            waited_s = (trace.end - length - zero) / rate
            if waited_s < min(shortest_s, self._full_wait_s):
                continue
            # Earlier readings' steps are left out, but not the level at which the last one ended.
            amplitudes = trace.amplitudes[-((trace.end - used) // block + BLOCKS_PER_READING) :]
            step = steps.last_step(amplitudes)
            step_s = None if step is None else (trace.end - (len(amplitudes) - step) * block - zero) / rate
            if waited_s >= self._full_wait_s:
                steps.learn(amplitudes, step_s)
                self.counters["full_waits"] += 1
                break
            if step_s is not None and steps.ends_early(step_s, waited_s):
                break
        return self._trace.samples

    def _new_trace(self, start: int) -> Trace:
        kept = BLOCKS_PER_READING + math.ceil(WATCHED_S * self._rate / self._detector.block)
        return Trace(self._detector, start, kept)

    def _dated(self, stream: SampleStream) -> Iterator[tuple[np.ndarray, float]]:
        """Messages with the clock's origin, while it has one. Raises if the caller wants too many."""
        clock = stream.clock
        own_s = self._full_wait_s + 2 * BLOCKS_PER_READING * self._detector.block / self._rate
        deadline = time.monotonic() + own_s + self.spec.timeout_ms / 1000
        last_period = clock.periods + PATIENCE_PERIODS
        while time.monotonic() < deadline or clock.periods < last_period:
            samples = stream.read(self.stop)
            if clock.origin is not None:
                yield samples, clock.origin
        raise BoardError(
            f"samples come at about {clock.seen_rate_hz() / 1e6:.3g} MS/s, not at a steady "
            f"{self._rate / 1e6:g} MS/s. Set sample_rate_hz to the flowgraph's rate. If it is that, "
            "samples are being lost: lower both."
        )
