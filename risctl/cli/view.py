"""The live view in a terminal, and the summary at the end."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from controller.config import Config
from controller.daemon import Daemon
from controller.events.course import goal_in_words, score_name
from controller.events.histogram import Histogram
from controller.events.journal import Journal
from controller.events.monitor import Monitor, meters_in_use
from controller.events.types import OUTCOMES, Json, SearchReport
from risctl.cli.output import logs_json, stderr
from sim.radio import Radio

TROUBLE = ("failed", "error", "rejected", "late", "unobserved")
FRAMES_ONLY = ("rejected", "late")  # counts that mean nothing for a search
SPARKS = 60
BLOCKS = "▁▂▃▄▅▆▇█"


@dataclass
class View:
    """A run as the terminal shows it. The page reads the same parts."""

    config: Config
    journal: Journal
    monitor: Monitor
    total: int | None = None  # frames, where the end is known
    drawn: bool = True
    daemon: Daemon | None = None
    radio: Radio | None = None

    @property
    def by_power(self) -> bool:
        """A replay or a solve uses the solver, whatever source its config names."""
        if record := self.monitor.last_record:
            return bool(record.search)
        return self.config.csi.source == "power" and bool(self.meters)

    @property
    def meters(self) -> dict[str, Json]:
        """The health of each meter that the run uses."""
        return meters_in_use(self.daemon.meters.health()) if self.daemon else {}

    @property
    def counted(self) -> str:
        """What each record is of."""
        sounds = self.meters and not self.config.csi.track
        return "searches" if self.by_power else "soundings" if sounds else "frames"

    @property
    def method(self) -> str:
        return f"{self.config.csi.search} search" if self.by_power else f"solver {self.config.solver}"

    @contextmanager
    def live(self) -> Iterator[Callable[[], None]]:
        """Yields the function that redraws. Outside a terminal it draws nothing."""
        if not (self.drawn and stderr.is_terminal) or logs_json():
            yield lambda: None
            return
        with Live(
            console=stderr, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
        ) as live:
            yield lambda: live.update(self._now(), refresh=True)

    def summary(self) -> RenderableType:
        monitor, rows = self.monitor, _grid()
        self._add_counts(rows)
        if monitor.rate.count:
            gain = monitor.rate.mean - monitor.random_rate.mean
            rows.add_row("mean sum rate", Text(f"{monitor.rate.mean:.2f} bit/s/Hz", "bold green"))
            rows.add_row("random design", f"{monitor.random_rate.mean:.2f} bit/s/Hz (gain {gain:+.2f})")
        for label, rates in self._later_rates().items():
            gain = rates.mean - monitor.random_rate.mean
            rows.add_row(label, f"{rates.mean:.2f} bit/s/Hz (gain {gain:+.2f})")
        self._add_coherence(rows)
        if (alone := monitor.rate_before_ascent).count:
            converged = f"converged on {monitor.converged} of {alone.count}"
            rows.add_row("PDD alone", f"{alone.mean:.2f} bit/s/Hz before the ascent; {converged}")
        self._add_search(rows)
        if self.radio and self.radio.delivered_mean is not None:
            rows.add_row("delivered", f"{self.radio.delivered_mean:.2f} bit/s/Hz over the simulated air")
        self._add_times(rows)
        if self.daemon and self.daemon.boards.switch:
            rows.add_row("relay operations", str(self.daemon.boards.operations))
        return Group(self._title(), rows)

    def _now(self) -> RenderableType:
        monitor, rows = self.monitor, _grid()
        if rates := list(monitor.recent_rates.copy()):
            shown = {"sum rate": (rates[-1], "green"), "random design": (monitor.random_rate.last, "yellow")}
            shown |= {label: (later.last, "magenta") for label, later in self._later_rates().items()}
            if self.radio and self.radio.delivered_now is not None:
                shown["delivered"] = (self.radio.delivered_now, "cyan")
            top = 1.1 * max(*rates, *(rate for rate, _ in shown.values()), 1e-9)
            for label, (rate, colour) in shown.items():
                rows.add_row(label, _bar(rate, top, f"{rate:6.2f} bit/s/Hz", colour))
            rows.add_row("recent rates", Text(_sparkline(rates), "green"))
            self._add_coherence(rows)
        elif not monitor.last_record and self.config.csi.source == "stream":
            rows.add_row("sum rate", "waiting for CSI")
        if self.daemon and self.daemon.staleness.stale:
            stale = ("readings", "NONE can be used") if self.by_power else ("CSI", "STALE: none is coming")
            rows.add_row(stale[0], Text(stale[1], "red"))
        self._add_search(rows)
        if self.by_power and (points := monitor.course.points()):
            rows.add_row("best so far", f"{points[-1].best_db:.1f} dB")
            rows.add_row("recent readings", Text(_sparkline([p.score_db for p in points[-SPARKS:]]), "green"))
        if self.daemon and (progress := self.daemon.progress):
            label = f"probe {progress.done} of {progress.total}"
            rows.add_row(progress.label, _bar(progress.done, progress.total, label, "magenta"))
        self._add_times(rows)
        self._add_counts(rows)
        if self.daemon:
            rows.add_row("boards", _health({b.name: b.online.is_set() for b in self.daemon.boards.all}))
        if meters := self.meters:
            rows.add_row("meters", _health({name: meter["online"] for name, meter in meters.items()}))
        if self.total:
            counts = self.journal.counts()
            done = sum(counts[outcome] for outcome in OUTCOMES)
            rows.add_row("progress", _bar(done, self.total, f"{done} of {self.total}", "blue"))
        return Group(self._title(), rows)

    def _title(self) -> Text:
        where = (
            "no boards"
            if not self.daemon
            else "emulated boards"
            if self.daemon.broadcast.emulated
            else "boards"
        )
        return Text(f"risctl: {self.method}, {where}", "bold")

    def _later_rates(self) -> dict[str, Histogram]:
        """The designs' rates on the predicted channel and on the next frame, where there are any."""
        rates = {
            "expected rate": self.monitor.expected_rate,
            "on the next frame": self.monitor.ageing.next_rate,
        }
        return {label: values for label, values in rates.items() if values.count}

    def _add_coherence(self, rows: Table) -> None:
        ageing = self.monitor.ageing
        if coherence := ageing.coherence:
            rows.add_row("coherence time", Text(str(coherence), "red" if ageing.too_slow else ""))

    def _add_search(self, rows: Table) -> None:
        monitor, record = self.monitor, self.monitor.last_record
        if self.by_power and score_name(self.config.goal) != "power":
            rows.add_row("goal", goal_in_words(self.config.goal))
        if record and record.search:
            self._add_found(rows, record.search)
        if self.by_power and monitor.course.random_db is not None:
            level = f"{monitor.course.random_db:.1f} dB"
            is_power = score_name(self.config.goal) == "power"
            rows.add_row("random patterns", level if is_power else f"a score of {level}")
        if not record:
            return
        if (report := record.sounding) and record.design and report.measured_rate is not None:
            rates = f"predicted {record.design.sum_rate:.2f}, measured {report.measured_rate:.2f} bit/s/Hz"
            rows.add_row("last sounding", f"{rates}; fit error {report.fit_error_db:.1f} dB")
        if tracked := record.tracking:
            found = f"Doppler {tracked.doppler_hz:.2g} Hz, probes at {tracked.snr_db:.0f} dB"
            rows.add_row("tracking", f"{found}; error {tracked.error_db:.0f} dB")

    def _add_found(self, rows: Table, search: SearchReport) -> None:
        found = f"{search.score_db:.1f} dB after {search.probes} readings"
        rows.add_row(name := score_name(self.config.goal), Text(found, "bold green"))
        if name != "power" or len(search.powers_db) > 1:
            rows.add_row("receivers", ", ".join(f"{level:.1f}" for level in search.powers_db) + " dB")
        if search.gain_db is not None:
            rows.add_row("gain", f"{search.gain_db:+.1f} dB over random patterns")
        if search.held_out_db is not None:
            rows.add_row("model error", f"{search.held_out_db:.1f} dB RMS on unseen readings")

    def _add_times(self, rows: Table) -> None:
        if self.by_power:  # it has no solver, and no interval to keep
            return
        if self.monitor.solve_ms.count:
            rows.add_row("solver time", _times(self.monitor.solve_ms))
        if self.monitor.latency_ms.count:
            interval = f"; the interval is {self.config.loop.interval_ms:g} ms"
            rows.add_row("latency", _times(self.monitor.latency_ms) + interval)

    def _add_counts(self, rows: Table) -> None:
        counts = self.journal.counts()
        always = ["applied", "failed", "rejected"] if self.daemon else ["solved", "rejected"]
        words = [
            Text(f"{counts[name]} {name}", "red" if counts[name] and name in TROUBLE else "")
            for name in (*OUTCOMES, "late", "unobserved")
            if (counts[name] or name in always) and not (self.by_power and name in FRAMES_ONLY)
        ]
        rows.add_row(self.counted, Text(", ").join(words))
        if self.monitor.readings:
            rows.add_row("readings in all", str(self.monitor.readings))


def _health(online: dict[str, bool]) -> Text:
    return Text(", ").join(
        Text(f"{name} {'online' if up else 'OFFLINE'}", "" if up else "red") for name, up in online.items()
    )


def _grid() -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column()
    return grid


def _bar(value: float, top: float, label: str, colour: str) -> Table:
    row = Table.grid(padding=(0, 1))
    row.add_column(width=40)
    row.add_row(ProgressBar(top, value, width=40, complete_style=colour, finished_style=colour), label)
    return row


def _sparkline(values: list[float]) -> str:
    low, span = min(values), max(values) - min(values) or 1.0
    return "".join(BLOCKS[round((value - low) / span * (len(BLOCKS) - 1))] for value in values)


def _times(times: Histogram) -> str:
    return f"median {times.percentile(50):.2f} ms, 99% {times.percentile(99):.2f} ms"
