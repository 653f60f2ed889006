"""All that the page shows, read from the run's own statistics when a browser asks."""

from __future__ import annotations

import logging
import math
import uuid

import numpy as np

from controller.config.meters import ZEROMQ
from controller.events.coherence import in_words
from controller.events.course import goal_in_words, score_name
from controller.events.histogram import Histogram
from controller.events.types import OUTCOMES, Json
from controller.recording.secrets import without_secrets
from risctl.cli.view import View

LONGEST_MESSAGE = 400
NEWS_SHOWN = 4


class Snapshots:
    """Called for each request of the page, and returns the JSON that it draws."""

    def __init__(self, view: View) -> None:
        self._view = view
        config = view.config
        states = config.ris.coefficients()
        self._run = uuid.uuid4().hex  # tells an open page that another run has taken the port
        ports = {name: (plan.driver, plan.spec.port) for name, plan in config.boards().items()}
        ports |= {name: (table.driver, table.port) for name, table in config.named_meters().items()}
        ports[config.csi.endpoint_key] = (ZEROMQ, config.csi.endpoint)
        self._ports = ports
        self._setup = {
            "elements": config.ris.elements,
            "shape": config.ris.shape,
            "bits": config.ris.bits,
            "degrees": (np.degrees(np.angle(states)).round(1) % 360).tolist(),
            "antennas": config.system.antennas,
            "chains": config.system.rf_chains,
            "users": len(config.users),
            "has_switch": config.has_switch,
            "one_link": config.system.antennas == 1 and not config.has_switch,
            "interval_ms": config.loop.interval_ms,
            "goal": goal_in_words(config.goal) if score_name(config.goal) != "power" else None,
        }

    def __call__(self, since: int) -> Json:
        """The trace starts at slot `since`, so that a browser fetches each point about once."""
        view = self._view
        monitor, daemon, counts = view.monitor, view.daemon, view.journal.counts()
        search, progress = monitor.last_record and monitor.last_record.search, daemon and daemon.progress
        return {
            "run": self._run,
            "setup": self._setup,
            "method": view.method,
            "by_power": view.by_power,
            "counted": view.counted,
            "emulated": bool(daemon and daemon.broadcast.emulated),
            "stale": bool(daemon and daemon.staleness.stale),
            "verified": not daemon or daemon.boards.confirmed_status == "applied",
            "progress": progress and f"{progress.label}: probe {progress.done} of {progress.total}",
            "held": monitor.held.json(),
            "relay_operations": daemon.boards.operations if daemon else 0,
            "counts": {name: counts[name] for name in (*OUTCOMES, "late")},
            "rate": _last_and_mean(monitor.rate),
            "random": _last_and_mean(monitor.random_rate),
            "expected": _last_and_mean(monitor.expected_rate),
            "next": _last_and_mean(monitor.ageing.next_rate),
            "coherence": self._coherence(),
            "delivered": view.radio and {"last": view.radio.delivered_now, "mean": view.radio.delivered_mean},
            "power": search and search._asdict(),
            "search": self._search() if view.by_power else None,
            "elapsed_s": monitor.trace.elapsed_s,
            "trace": monitor.trace.since(since),
            "latency": self._latency(),
            "boards": self._boards(),
            "meters": self._meters(),
            "notices": self._notices(),
        }

    def _coherence(self) -> Json | None:
        ageing = self._view.monitor.ageing
        if not (coherence := ageing.coherence):
            return None
        return {"time": in_words(coherence.seconds), "bound": coherence.bound, "too_slow": ageing.too_slow}

    def _search(self) -> Json:
        course = self._view.monitor.course
        points = [
            {"n": p.number, "db": round(p.score_db, 2), "best": round(p.best_db, 2), "random": p.random}
            for p in course.points()
        ]
        return {"points": points, "random_db": course.random_db}

    def _latency(self) -> Json | None:
        """Three real updates, so that each one's stages add up."""
        if not (recent := self._view.monitor.recent_stages.copy()):
            return None
        ranked = sorted(recent)
        chosen = {"last": recent[-1], "median": ranked[len(ranked) // 2], "slowest": ranked[-1]}
        return {"updates": len(recent)} | {name: stages._asdict() for name, stages in chosen.items()}

    def _boards(self) -> list[Json]:
        daemon = self._view.daemon
        return [
            self._device(board.name, board.online.is_set(), board.trouble, **board.driver.counters)
            for board in (daemon.boards.all if daemon else ())
        ]

    def _meters(self) -> list[Json]:
        return [self._device(name, **health) for name, health in self._view.meters.items()]

    def _device(self, name: str, /, online: bool, trouble: object, **counters: int) -> Json:
        driver, port = self._ports[name]
        return {
            "name": name,
            "driver": driver,
            "port": without_secrets(port),
            "online": online,
            "trouble": without_secrets(str(trouble or ""))[:LONGEST_MESSAGE],
            "counters": counters,
        }

    def _notices(self) -> list[Json]:
        monitor = self._view.monitor
        news = [notice for notice in monitor.recent_notices.copy() if notice.level < logging.WARNING]
        notices = [*monitor.recent_faults.copy(), *news[-NEWS_SHOWN:]]
        return [
            {
                "t_ms": notice.t_ns // 10**6,
                "kind": notice.kind,
                "fault": notice.level >= logging.WARNING,
                "message": without_secrets(notice.message)[:LONGEST_MESSAGE],
            }
            for notice in sorted(notices, key=lambda notice: -notice.t_ns)
        ]


def _last_and_mean(values: Histogram) -> Json | None:
    return {"last": values.last, "mean": values.mean} if math.isfinite(values.mean) else None
