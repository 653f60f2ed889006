"""Delivered rate against budget, through the loop on emulated boards: python -m benchmarks.ageing

The channel ages while a solver works, and the old design serves meanwhile. Every run meets the same channel.
"""

from __future__ import annotations

import argparse
import threading
from pathlib import Path

from benchmarks import figures
from benchmarks.loop import paper_config
from controller.config import Config
from controller.config.loading import override
from controller.daemon import open_daemon
from controller.events.journal import Journal
from controller.solvers import SOLVERS
from risctl import session
from risctl.cli.demo_command import ANY_PORTS
from sim.bench import emulate

DOPPLERS_HZ = {"slow": 0.5, "fast": 4.0}
BUDGETS_MS = (0.3, 1, 2, 5, 15, 40)
INTERVAL_MS = 50
LEAD_IN = 2  # intervals that do not count, since the boards start with no design


def delivered_rate(config: Config, intervals: int, lead_in: int = LEAD_IN) -> float:
    """The time average on the true channel, through what the emulated boards have latched."""
    stop = threading.Event()
    with (
        Journal() as journal,
        emulate(config) as bench,
        bench.radio() as radio,
        open_daemon(override(bench.config, {"csi.connect": radio.endpoint}), journal, stop) as daemon,
    ):
        radio.listen_to(daemon.broadcast.endpoint)
        daemon.start()
        radio.run(stop, lead_in)
        at_first = radio.delivered_mean
        radio.run(stop, intervals)
        overall = radio.delivered_mean
    return (overall * (lead_in + intervals) - at_first * lead_in) / intervals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--intervals", type=int, default=28, help="for each point")
    parser.add_argument("--seed", type=int, default=0, help="of the channel")
    parser.add_argument("--figure", type=Path, default=figures.FOLDER / "delivered_vs_budget.png")
    options = parser.parse_args()
    base = paper_config({**ANY_PORTS, "loop.interval_ms": INTERVAL_MS, "sim.seed": options.seed})
    titles = [f"{name} channel: {hz:g} Hz Doppler" for name, hz in DOPPLERS_HZ.items()]
    figure, axes = figures.panels(
        titles, f"budget (ms), in an interval of {INTERVAL_MS} ms", "delivered rate, emulated (bit/s/Hz)"
    )
    print(f"Delivered bit/s/Hz on emulated boards, over {options.intervals} intervals of {INTERVAL_MS} ms")
    for panel, title, doppler_hz in zip(axes, titles, DOPPLERS_HZ.values(), strict=True):
        print(f"{title}\n  budget ms" + "".join(f"{ms:7g}" for ms in BUDGETS_MS))
        for solver in SOLVERS:
            config = override(base, {"loop.solver": solver, "sim.doppler_hz": doppler_hz})
            session.warm_up(config)
            rates = [
                delivered_rate(override(config, {"loop.budget_ms": ms}), options.intervals)
                for ms in BUDGETS_MS
            ]
            print(f"  {solver:9}" + "".join(f"{rate:7.2f}" for rate in rates), flush=True)
            figures.draw(panel, solver, BUDGETS_MS, rates)
        panel.set_xticks(BUDGETS_MS)
    figures.save(figure, options.figure)


if __name__ == "__main__":
    main()
