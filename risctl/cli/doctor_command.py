"""`doctor`: is the bench ready, and if not, what to do."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from controller.bench.boards import check_boards
from controller.bringup.examination import examine
from controller.bringup.findings import Finding, Verdict
from controller.bringup.interval import judge_interval
from controller.bringup.listening import listen
from controller.bringup.locating import locate
from controller.bringup.metering import examine_meters
from controller.bringup.ports import list_ports
from controller.config import load_config
from controller.errors import InputError, RunError
from controller.text import printable
from risctl.cli import options, signals
from risctl.cli.output import stdout
from sim.bench import emulate

STYLES = {Verdict.OK: "green", Verdict.NOTE: "dim", Verdict.FAILED: "bold red", Verdict.MISMATCH: "bold red"}
STATUSES = {Verdict.FAILED: 1, Verdict.MISMATCH: 2}


def doctor(
    config_path: options.ConfigPath = options.DEFAULT_CONFIG,
    listen_s: Annotated[
        float, typer.Option("--listen", metavar="SECONDS", help="How long to listen for CSI; 0 skips it.")
    ] = 3.0,
    write: Annotated[
        bool,
        typer.Option(
            "--write",
            help="Time real updates and test the meters, then restore each board. Moves the relays.",
        ),
    ] = False,
) -> None:
    """Check the ports, the boards, the meters, the CSI and the interval. Changes no board unless --write."""
    if not listen_s >= 0:
        raise InputError(f"--listen is {listen_s:g}. Give a number of seconds, or 0 to skip listening.")
    stop = signals.stop_event()
    failed: dict[str, int] = {}
    for finding in _findings(config_path, listen_s, write, stop):
        _show(finding)
        if status := STATUSES.get(finding.verdict):
            failed[finding.topic] = max(status, failed.get(finding.topic, 0))
    if stop.is_set():
        raise RunError("stopped before every check was done.")
    stdout.print(f"\nNeeds attention: {', '.join(failed)}." if failed else "\nNo check failed.")
    raise typer.Exit(max(failed.values(), default=0))


def _findings(path: Path, listen_s: float, write: bool, stop: threading.Event) -> Iterator[Finding]:
    yield from list_ports()  # first, since they are what a config is written from
    config = load_config(path)
    check_boards(config, need_ports=False)
    examinations = []
    with emulate(config) as bench:
        for plan in bench.config.boards().values():
            if stop.is_set():
                return
            examinations.append(examine(plan, bench.config, write, stop))
            yield from examinations[-1].findings
        yield from locate(examinations, stop)
        if config.meters or (config.csi.source != "stream" and (listen_s or write)):
            yield from examine_meters(
                bench.config, write and not any(each.error for each in examinations), stop
            )
    if config.csi.source == "stream" and not config.meters:
        yield from listen(config, listen_s, stop)
    if config.csi.source != "power":  # which has no deadline
        yield judge_interval(bench.config, examinations)


def _show(finding: Finding) -> None:
    label, topic = f"{finding.verdict.value:<7}", f"{finding.topic:<9} "
    text = printable(finding.text).replace("\n", "\n" + " " * len(label + topic))
    stdout.print(Text.assemble((label, STYLES[finding.verdict]), (topic, "bold"), text))
