"""Say why no CSI arrives, once for each cause."""

from __future__ import annotations

from controller.config.csi import CsiTable
from controller.csi.decoders import Parts
from controller.csi.inlet import Inlet
from controller.csi.recognise import other_format
from controller.events.journal import Journal

PATIENCE_S = 3.0
LONGEST_PATIENCE_S = 600.0


class Silence:
    """Logs the cause once no CSI has come for a while. The stream keeps `heard` and `stray` up to date."""

    def __init__(self, table: CsiTable, inlet: Inlet, journal: Journal, now: float) -> None:
        self.heard = self._since = now  # when the last message came that was meant as CSI
        self.stray: Parts | None = None  # the last one since then that was not
        self._table, self._inlet, self._journal = table, inlet, journal
        self._told: set[str] = set()
        self._patience_s = PATIENCE_S
        self._stayed = False  # whether the sender was connected all through this silence

    def check(self, now: float) -> None:
        if self.heard != self._since:
            if self._told:
                self._journal.note("csi", f"messages arrive at {self._table.endpoint} now")
                if self._stayed:  # a slow sender is not reported between every two frames
                    self._patience_s = min(2 * (self.heard - self._since), LONGEST_PATIENCE_S)
            self._since, self.stray, self._stayed = self.heard, None, True
            self._told.clear()
        self._stayed = self._stayed and self._inlet.senders > 0
        if now - self._since < (self._patience_s if self._stayed else PATIENCE_S):
            return
        cause, advice = self._diagnose()
        if cause and cause not in self._told:
            self._told.add(cause)
            self._journal.fault(
                "csi", f"no CSI at {self._table.endpoint} for {now - self._since:.0f} s: {advice}"
            )

    def _diagnose(self) -> tuple[str, str]:
        """The cause and what to do about it. Both are empty while the connection is still being tested."""
        table = self._table
        if self.stray and (advice := other_format(self.stray, table)):
            return "format", advice
        if self.stray:
            return "topic", (
                f"only other messages arrive, such as one of {len(self.stray)} part(s) that begins "
                f"{self.stray[0][:16]!r}. Check csi.format, and the sender's topic or key."
            )
        if self._inlet.lost and not self._inlet.mismatched:
            return "lost", (
                "the connection to the sender is lost, and it is awaited. "
                "Check that the sender runs, that its computer has power, and the network."
            )
        if self._inlet.senders and not self._inlet.answers:
            return "", ""
        if self._inlet.senders:
            return "silent", "a sender is connected, but silent. Check that its estimator runs and sends."
        if self._inlet.mismatched:
            other = (
                'PUSH, set csi.socket = "pull"' if table.socket == "sub" else 'PUB, set csi.socket = "sub"'
            )
            before = "the connection to the sender is lost, and now " if self._inlet.lost else ""
            return "type", (
                f"{before}the other side does not accept a {table.socket.upper()} socket. "
                f"If it is a {other}. If it answers probes, set csi.source. "
                "Otherwise check that the port is the sender's, and that both or neither use keys."
            )
        if table.bind:
            return "absent", (
                "nothing has connected. Start the sender, and check its address and the firewall. "
                "If it binds, as GNU Radio's sinks do, use csi.connect in place of csi.bind."
            )
        return "absent", (
            "nothing is listening there. Start the sender, and check csi.connect and the firewall. "
            "If the sender connects too, use csi.bind in place of csi.connect."
        )
