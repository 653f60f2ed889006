"""A recording's records, each with its design's rate on the next frame."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from hashlib import blake2b

import numpy as np

from controller.errors import FrameError, InputError
from controller.events.ageing import Ageing
from controller.events.types import IN_FORCE, precoders_of
from controller.frames import Estimate
from controller.model import Channel, Design, System, check_channel
from controller.recording import Recording, layout
from controller.recording.playback import emulated_config
from controller.recording.reader import Entry, Fields
from risctl.report.measured import number


class AgedRecords:
    """One pass over the records, which gain `frame_checksum`, `next_rate` and `coherence_s` from the CSI."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.ageing: Ageing | None = None
        self.trouble: str | None = None
        if recording.frames:
            try:
                config = emulated_config(recording)
                self._system = config.build_system()
                self.ageing = Ageing(self._system, config.groups())
            except InputError as error:
                self.trouble = f"has no rates on the next frame, since its config cannot be used: {error}"

    def __iter__(self) -> Iterator[Entry]:
        waiting: list[Entry] = []  # a record that awaits the next frame, and those superseded since
        csi = None
        for entry in self._recording.entries({layout.CSI, layout.RECORD} if self.ageing else {layout.RECORD}):
            if entry.kind == layout.CSI:
                csi = entry
                continue
            if entry.fields.get("status") != "superseded" or not waiting:
                rate = self._follow(csi, entry.fields) if csi else None
                if rate is not None and waiting:
                    waiting[0].fields["next_rate"] = rate
                yield from waiting
                waiting = []
            waiting.append(entry)
            csi = None
        yield from waiting

    def _follow(self, csi: Entry, record: Fields) -> float | None:
        """As the Monitor does. Returns the rate of the design before."""
        assert self.ageing and csi.estimate
        record["frame_checksum"] = _checksum(csi.estimate)
        if "tracking" in record:
            self.ageing.skip_frame()
            return None
        time_s = _time_of(csi.fields)
        if time_s is None or record.get("status") == "superseded":
            return None
        try:
            channel = check_channel(self._system, csi.estimate.arrays, number(csi.estimate.noise_dbm))
        except FrameError:
            return None
        rate = self.ageing.add_frame(time_s, channel)
        if record.get("status") in IN_FORCE and (design := _design_of(record, self._system, channel)):
            self.ageing.add_random(channel)
            self.ageing.add_design(design, number(record.get("latency_ms")) or 0.0, "sounding" in record)
        if coherence := self.ageing.coherence:
            record |= {"coherence_s": coherence.seconds, "coherence_bound": coherence.bound}
        return rate


def _checksum(estimate: Estimate) -> int:
    """The same in every run that served this frame. `seq` tells the repeats of a still channel apart."""
    digest = blake2b(str(estimate.seq).encode(), digest_size=8)
    for name in sorted(estimate.arrays):
        digest.update(np.asarray(estimate.arrays[name], complex).tobytes())
    return int.from_bytes(digest.digest())


def _time_of(csi: Fields) -> float | None:
    """Older recordings have only the sender's time, if it gave one, and the arrival."""
    if (time_s := number(csi.get("time_s"))) is not None:
        return time_s
    return t_ns / 1e9 if (t_ns := number(csi.get("t_ns"))) else number(csi.get("arrived_s"))


def _design_of(record: Fields, system: System, channel: Channel) -> Design | None:
    """None unless the record holds a whole design for this system."""
    with suppress(KeyError, TypeError, ValueError, IndexError):
        codes = np.arange(len(system.states))[record["codes"]].reshape(system.elements)
        antennas = np.arange(system.antennas)[record["antennas"]].reshape(system.rf_chains)
        precoders, leading = precoders_of(record), (channel.subcarriers,) * channel.wideband
        shapes = [(*leading, user.antennas, user.streams) for user in system.users]
        if [p.shape for p in precoders] == shapes and all(np.isfinite(p).all() for p in precoders):
            details = {name: float(record[name]) for name in ("expected_rate",) if name in record}
            return Design(codes, antennas, precoders, float(record["sum_rate"]), details)
    return None
