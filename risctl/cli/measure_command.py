"""`measure`: the readings of a codebook or of random patterns, or a comparison."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
from rich.table import Table

from controller.bringup.values import parse_antennas, parse_codes, read_patterns
from controller.config import Config, load_config
from controller.errors import InputError, log
from controller.files.readings import readings_file
from controller.files.replacing import check_writable
from controller.recording.reader import is_recording
from controller.text import printable
from drivers.base import State
from risctl import session
from risctl.cli import options, signals
from risctl.cli.output import stderr, stdout
from risctl.measuring.series import Step, read_series

COMPARISON_ROUNDS = 30
DESIGN_ENDINGS = (".json", ".jsonl", ".mat", ".npz")
LOG_EVERY_S = 5.0  # where there is no terminal for a bar


class _Plan(NamedTuple):
    steps: Iterable[Step]
    total: int
    labels: Sequence[str] = ()  # of a comparison's patterns


def measure(
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    codebook: Annotated[Path | None, typer.Option(help="A file of patterns, one a row.")] = None,
    random: Annotated[int | None, typer.Option(metavar="N", min=1, help="N random patterns.")] = None,
    compare: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="A file of one pattern, to measure beside all off and random. May be repeated.",
        ),
    ] = None,
    repeat: Annotated[
        int | None,
        typer.Option(min=1, help=f"Readings of each pattern: 1, or {COMPARISON_ROUNDS} with --compare."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The file of readings: .csv, .npz or .mat.")] = None,
    antennas: Annotated[
        str | None,
        typer.Option(help="The antenna on each chain; by default a compared design's, or the switch's."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Of the random patterns; by default loop.seed.")
    ] = None,
    record: options.Record = None,
) -> None:
    """Save a reading of each of many patterns, or compare a few. The boards are then restored."""
    if (codebook is not None) + (random is not None) + bool(compare) != 1:
        raise InputError("give exactly one of --codebook FILE, --random N and --compare FILE.")
    if out is None and not compare:
        raise InputError("the readings need a file. Add --out readings.csv, or .npz or .mat.")
    config = session.for_measuring(load_config(config_path))
    if antennas is not None and not config.has_switch:
        raise InputError("this config has no switch, so antenna t is on chain t. Leave out --antennas.")
    selection = None if antennas is None else parse_antennas(antennas, config)
    rng, out = np.random.default_rng(config.loop.seed if seed is None else seed), out or _unused_name()
    outputs = [out]
    if compare:
        from risctl.measuring.results import result_paths  # Matplotlib is slow to import

        plan = _comparison(compare, repeat or COMPARISON_ROUNDS, config, rng)
        outputs += result_paths(out)
        selection = selection or _antennas_of(compare, config)
    elif codebook:
        options.warn_if_given("with --codebook", seed=seed)
        plan = _passes([tuple(row) for row in read_patterns(codebook, config).tolist()], repeat or 1)
    else:
        plan = _passes([_random_codes(config, rng) for _ in range(random or 0)], repeat or 1)
    _check_outputs(outputs, [path for path in (codebook, *(compare or ()), record) if path])
    readings, emulated = _take(plan, config, selection, out, record)
    if compare:
        _report(plan.labels, readings, out, emulated)


def _passes(patterns: Sequence[State], repeat: int) -> _Plan:
    return _Plan((step for _ in range(repeat) for step in enumerate(patterns)), repeat * len(patterns))


def _comparison(paths: Sequence[Path], rounds: int, config: Config, rng: np.random.Generator) -> _Plan:
    from risctl.measuring.comparison import REFERENCES, interleaved

    if rounds < 2:
        raise InputError("one reading of each pattern gives no confidence interval. Give --repeat 2 or more.")
    fixed = [*(parse_codes(path, config, "--compare") for path in paths), (0,) * config.ris.elements]
    stems = [path.stem for path in paths]
    distinct = len({*stems, *REFERENCES}) == len(stems) + len(REFERENCES)
    labels = [*(printable(path.stem if distinct else str(path), keep="") for path in paths), *REFERENCES]
    steps = (
        (number, fixed[number] if number < len(fixed) else _random_codes(config, rng))
        for number in interleaved(len(labels), rounds, rng)
    )
    return _Plan(steps, rounds * len(labels), labels)


def _antennas_of(paths: Sequence[Path], config: Config) -> State | None:
    """Those that the files' designs were made for. At other antennas a pattern is as good as random."""
    named: dict[State, Path] = {}
    for path in paths:
        if config.has_switch and _can_name_antennas(path):
            with suppress(InputError):  # it holds only codes
                named[parse_antennas(path, config)] = path
    if len(named) > 1:
        each = ", ".join(f"{path} for {list(antennas)}" for antennas, path in named.items())
        raise InputError(
            f"the designs are for different antennas: {each}. Compare one at a time, or give --antennas."
        )
    for antennas, path in named.items():
        log.info("the switch takes %s, as in %s. --antennas chooses others.", list(antennas), path)
    return next(iter(named), None)


def _can_name_antennas(path: Path) -> bool:
    """Plain text needs the heading, or its codes would be read as antennas."""
    return is_recording(path) or path.suffix.lower() in DESIGN_ENDINGS or b"antennas_0" in path.read_bytes()


def _random_codes(config: Config, rng: np.random.Generator) -> State:
    groups = config.groups()
    return groups.codes(rng.integers(2**config.ris.bits, size=groups.count))


def _unused_name() -> Path:
    names = (Path(f"compare-{number}.csv") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def _check_outputs(outputs: Sequence[Path], others: Sequence[Path]) -> None:
    for path in outputs:
        if path.resolve() in [other.resolve() for other in others]:
            raise InputError(
                f"the results would replace {path}, which this command uses. Give another --out."
            )
        check_writable(path)


def _take(
    plan: _Plan, config: Config, antennas: State | None, out: Path, record: Path | None
) -> tuple[list[tuple[int, tuple[float, ...]]], bool]:
    """Each reading's pattern and powers, and whether the bench is emulated."""
    file, taken = readings_file(out), []
    try:
        with (
            closing(file),
            session.measuring(config, signals.stop_event(), record) as daemon,
            daemon.bench.restoring(),
            _progress(plan.total) as advance,
        ):
            if emulated := daemon.broadcast.emulated:
                log.info("this bench is emulated")
            for number, reading in read_series(daemon, plan.steps, antennas):
                file.add(reading, number, plan.labels[number] if plan.labels else None)
                taken.append((number, reading.power_db))
                advance(file.count)
    except BaseException:
        if file.count:
            log.info("%s keeps the readings so far", out)
        raise
    if file.count:
        log.info("saved %d of %d readings to %s", file.count, plan.total, out)
    else:
        log.info("stopped before the first reading, so %s is not written", out)
    return taken, emulated


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the count of readings after each."""
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}"))
    with Progress(*columns, console=stderr, disable=not stderr.is_terminal, refresh_per_second=4) as bar:
        task, first, logged = bar.add_task("checking the meter", total=total), 0.0, -LOG_EVERY_S

        def advance(done: int) -> None:
            nonlocal first, logged
            if done == 1:  # the pace is counted from here, without the check
                first = time.monotonic()
                bar.update(task, completed=done, description="")
                return
            spent_s = time.monotonic() - first
            left = f"{timedelta(seconds=round(spent_s / (done - 1) * (total - done)))} left"
            bar.update(task, completed=done, description=left)
            if bar.disable and spent_s >= logged + LOG_EVERY_S:
                logged = spent_s
                log.info("%d of %d readings, %s", done, total, left)

        yield advance


def _report(
    labels: Sequence[str], taken: list[tuple[int, tuple[float, ...]]], out: Path, emulated: bool
) -> None:
    from risctl.measuring.comparison import outcomes
    from risctl.measuring.results import result_paths, save_results

    size = len(labels)
    rounds = [sorted(taken[start : start + size]) for start in range(0, len(taken) - size + 1, size)]
    if len(rounds) < 2:
        log.warning("there is no comparison, since that takes two whole rounds")
        return
    found = outcomes(labels, np.array([[power_db for _, power_db in each] for each in rounds]))
    table = Table("pattern", "receiver", "power", "over all off", "over random", box=None, pad_edge=False)
    for column in table.columns[1:]:
        column.justify, column.no_wrap = "right", True
    table.columns[0].overflow = "fold"
    for each in found:
        table.add_row(each.label, *map(str, (each.receiver, each.power, each.over_off, each.over_random)))
    stdout.print(f"In dB, with 95% confidence intervals, over {len(rounds)}{' emulated' * emulated} rounds:")
    stdout.print(table, soft_wrap=False)
    save_results(out, found, emulated)
    log.info("wrote %s", ", ".join(map(str, result_paths(out))))
