"""The share of the gain that reaches the air, with and without loop.predict: python -m benchmarks.prediction

The share is (delivered − random) / (genie − random). The genie designs by `anytime` for the true channel at
the middle of the service, and serves for as long. Every estimate has a new phase for each user, and a new
scale for each element.
"""

from __future__ import annotations

import argparse
import statistics
import sys
import threading
import time
import tracemalloc
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import figures
from benchmarks.ageing import delivered_rate
from benchmarks.loop import paper_config
from controller.config import Config
from controller.config.loading import override
from controller.estimation.prediction import Predictor
from controller.estimation.rank_one import outer
from controller.events.journal import Journal
from controller.events.observers import RecordObserver
from controller.events.types import Event, Served
from controller.frames import Estimate
from controller.model import Channel, Design, System, check_channel, sum_rate
from risctl import session
from risctl.cli.demo_command import ANY_PORTS
from sim.channel import FadingChannel, gaussian

#: Doppler of G and of H in Hz, the estimates' error in dB, and the share to reach.
CASES = ((0, 4, -20, 0.95), (4, 4, -20, 0.90), (0, 6, -20, 0.86), (0.5, 0.5, -5, 0.83))
NOISY_CASCADE_TARGET, MOST_COST, MOST_OF_BUDGET = 0.90, 0.1, 0.1
PLOTTED_HZ = (0.5, 1, 2, 4, 6, 8, 12)
INTERVAL_S = 0.05
SERVICE_S = np.linspace(0.015, 0.055, 5)  # midpoints of 10 to 60 ms after the frame
LEAD_IN = 20  # frames that do not count

Designs = dict[str, list[Design]]


class _Collector(RecordObserver):
    def __init__(self) -> None:
        self.all: list[Design] = []

    def on_event(self, event: Event) -> None:
        if isinstance(event, Served) and event.record.design:
            self.all.append(event.record.design)


def replayed(config: Config, arrays: Sequence[dict[str, Any]], predict: bool) -> list[Design]:
    """The designs of an unpaced replay on emulated boards, after the lead-in. Their service is given."""
    designs, stop = _Collector(), threading.Event()
    config = override(config, {"loop.predict": predict, "loop.lead_ms": 1e3 * SERVICE_S.mean()})
    with Journal([designs]) as journal, session.daemon_on_boards(config, journal, stop, False) as daemon:
        daemon.start_replay(map(Estimate, range(len(arrays)), arrays), None).join()
    return designs.all[LEAD_IN:]


def designs_for(config: Config, arrays: Sequence[dict[str, Any]], truths: Sequence[Channel]) -> Designs:
    """Each method's design for each frame after the lead-in. The genie gets the loop's budget."""
    genie = config.designer()
    random, budget_s = replace(genie, solver="random"), config.loop.budget_s
    return {
        "random": [random.design(truth, frames_before=index) for index, truth in enumerate(truths)],
        "genie": [genie.design(truth, time.perf_counter() + budget_s) for truth in truths],
        "as given": replayed(config, arrays, predict=False),
        "predicted": replayed(config, arrays, predict=True),
    }


def mean_rates(system: System, designs: Designs, services: Sequence[Sequence[Channel]]) -> dict[str, float]:
    """`services` has, for each design, the true channels that it meets."""
    return {
        name: statistics.fmean(
            sum_rate(system, channel, design.codes, design.antennas, design.precoders)
            for design, service in zip(own, services, strict=True)
            for channel in service
        )
        for name, own in designs.items()
    }


def moving(config: Config, frames: int, loop: bool) -> dict[str, float]:
    """Mean rates on the config's simulated channel."""
    system, times_s = config.build_system(), INTERVAL_S * np.arange(LEAD_IN + frames)
    truth = FadingChannel(system, config.sim)
    services = [[truth.at(t + after) for after in SERVICE_S] for t in times_s[LEAD_IN:]]
    middles = [service[len(service) // 2] for service in services]
    rates = mean_rates(system, designs_for(config, [truth.estimate(t) for t in times_s], middles), services)
    if loop:
        for name, predict in (("as given, loop", False), ("predicted, loop", True)):
            rates[name] = delivered_rate(override(config, {"loop.predict": predict}), frames, LEAD_IN)
    return rates


def independent(config: Config, frames: int, cascade: bool) -> dict[str, float]:
    """Mean rates on independent frames: exact G and H, or a cascade with an error of 0 dB."""
    system, rng = config.build_system(), np.random.default_rng(config.sim.seed)
    hop = 10 ** (-config.sim.path_loss_db / 40)
    arrays = [{n: hop * gaussian(rng, system.shapes[n]) for n in "GH"} for _ in range(LEAD_IN + frames)]
    truths = [check_channel(system, exact) for exact in arrays[LEAD_IN:]]
    if cascade:
        arrays = [{"C": outer(a["G"], a["H"]) + hop**2 * gaussian(rng, system.shapes["C"])} for a in arrays]
    return mean_rates(system, designs_for(config, arrays, truths), [[truth] for truth in truths])


def share(rates: Sequence[dict[str, float]], name: str) -> float:
    gain, most = (sum(run[key] - run["random"] for run in rates) for key in (name, "genie"))
    return gain / most


def cost(config: Config, subcarriers: int) -> tuple[float, float, float]:
    """Median ms of a prediction and of the learning after its design is sent, and the peak MB."""
    system = config.build_system()
    truth, predictor = FadingChannel(system, config.sim), Predictor(system)
    channels = []
    for index in range(3 * LEAD_IN):
        arrays = truth.estimate(INTERVAL_S * index)
        if subcarriers > 1:  # equal ones take as long as any
            arrays = {name: np.repeat(array[None], subcarriers, axis=0) for name, array in arrays.items()}
        channels.append(check_channel(system, arrays))
    spans = []
    for index, channel in enumerate(channels):
        started = time.perf_counter()
        predictor.predict(channel, INTERVAL_S * index, SERVICE_S.mean())
        predicted = time.perf_counter()
        predictor.learn()
        spans.append((predicted - started, time.perf_counter() - predicted))
    tracemalloc.start()
    predictor = Predictor(system)
    for index, channel in enumerate(channels[: LEAD_IN + 2]):
        predictor.predict(channel, INTERVAL_S * index, SERVICE_S.mean())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    predict_s, learn_s = np.median(spans[LEAD_IN:], axis=0)
    return 1e3 * predict_s, 1e3 * learn_s, peak / 1e6


def plot(base: Config, frames: int, path: Path) -> None:
    titles = ["users move, G is still", "G and H both move"]
    figure, axes = figures.panels(titles, "Doppler (Hz)", "delivered rate, emulated (bit/s/Hz)")
    for panel, g_moves in zip(axes, (False, True), strict=True):
        keys = [{"sim.doppler_hz": hz, "sim.doppler_g_hz": hz * g_moves} for hz in PLOTTED_HZ]
        runs = [moving(override(base, values), frames, loop=False) for values in keys]
        for name in ("genie", "predicted", "as given", "random"):
            figures.draw(panel, name, PLOTTED_HZ, [run[name] for run in runs])
        panel.set_xticks(PLOTTED_HZ)
    figures.save(figure, path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=80, help="on each channel")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1], help="of the channels")
    parser.add_argument("--figure", type=Path, default=figures.FOLDER / "delivered_vs_doppler.png")
    options = parser.parse_args()
    values = {"loop.solver": "anytime", "sim.ambiguous": True, "sim.error_db": -20}
    bases = [paper_config({**ANY_PORTS, **values, "sim.seed": seed}) for seed in options.seeds]
    session.warm_up(bases[0])
    met = []

    columns = ("as given", "predicted", "as given, loop", "predicted, loop")
    print("Share of the gain (and bit/s/Hz), emulated\n" + " " * 22 + "".join(f"{c:>17}" for c in columns))
    for g_hz, h_hz, error_db, target in CASES:
        case = {"sim.doppler_g_hz": g_hz, "sim.doppler_hz": h_hz, "sim.error_db": error_db}
        runs = [moving(override(base, case), options.frames, loop=True) for base in bases]
        cells = [f"{share(runs, c):.1%} ({statistics.fmean(run[c] for run in runs):.1f})" for c in columns]
        label = f"{g_hz:g}, {h_hz:g} Hz; {error_db} dB"
        print(
            f"{label:22}" + "".join(f"{cell:>17}" for cell in cells) + f"   target {target:.0%}", flush=True
        )
        met += [share(runs, column) >= target for column in columns[1::2]]

    runs = [independent(base, options.frames, cascade=True) for base in bases]
    print(f"{'cascade, 0 dB':22}{share(runs, 'as given'):17.1%}{share(runs, 'predicted'):17.1%}")
    met.append(share(runs, "predicted") >= NOISY_CASCADE_TARGET)
    runs = [independent(base, options.frames, cascade=False) for base in bases]
    lost = statistics.fmean(run["as given"] - run["predicted"] for run in runs)
    print(f"Independent frames lose {lost:.3f} bit/s/Hz to prediction; target {MOST_COST}")
    met.append(lost <= MOST_COST)

    for elements, subcarriers in ((32, 1), (320, 1), (3200, 1), (256, 64)):
        predict_ms, learn_ms, peak_mb = cost(override(bases[0], {"ris.elements": elements}), subcarriers)
        print(
            f"{elements:5} elements, {subcarriers:2} subcarriers: "
            f"{predict_ms:.2f} ms, then {learn_ms:.2f} ms learning; {peak_mb:.1f} MB"
        )
        if elements == bases[0].ris.elements:
            met.append(predict_ms <= MOST_OF_BUDGET * 1e3 * bases[0].loop.budget_s)
    plot(bases[0], options.frames, options.figure)
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
