"""Run trials on all cores or on a cluster, and keep each result as it comes so that a sweep can resume."""

from __future__ import annotations

import itertools
import json
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from joblib import Parallel, delayed, parallel_config

from controller.errors import InputError, RunError
from risctl.sweep.trials import Outcome, Trial, run_trials

RESULTS = "results.jsonl"
FORMAT_VERSION = 1
BATCH = 5
CONNECT_S = 10


def run_all(
    trials: Callable[[], Iterable[Trial]],
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    show: Callable[[int, int], None],
    stop: threading.Event,
) -> dict[str, Outcome] | None:
    """Outcomes by key, or None if stopped. `trials` is walked twice, to hold few frames at a time."""
    done = _load(folder / RESULTS)
    wanted = {trial.key() for trial in trials()}
    missing = wanted - done.keys()
    left = len(missing)
    show(len(wanted) - left, len(wanted))
    if not left:
        return done

    def unfinished() -> Iterator[Trial]:
        for trial in trials():
            if (key := trial.key()) in missing and not stop.is_set():
                missing.remove(key)  # figures can share a point
                yield trial

    todo = unfinished()
    batches = iter(lambda: list(itertools.islice(todo, BATCH)), [])
    with _backend(workers, scheduler), (folder / RESULTS).open("a", encoding="utf-8") as file:
        file.write("\n")  # ends a line that a kill cut short
        finished = Parallel(return_as="generator_unordered", batch_size=1)(
            delayed(run_trials)(b) for b in batches
        )
        for outcomes in finished:
            for key, outcome in outcomes:
                done[key] = outcome
                file.write(json.dumps({"v": FORMAT_VERSION, "key": key, "outcome": outcome}) + "\n")
            file.flush()
            left -= len(outcomes)
            show(len(wanted) - left, len(wanted))
    return None if left else done


def _load(path: Path) -> dict[str, Outcome]:
    done = {}
    for line in path.read_bytes().splitlines() if path.exists() else ():
        with suppress(ValueError, KeyError, TypeError):
            if (entry := json.loads(line))["v"] == FORMAT_VERSION:
                done[entry["key"]] = entry["outcome"]
    return done


@contextmanager
def _backend(workers: int | None, scheduler: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(
                parallel_config(
                    "loky",
                    n_jobs=workers or -1,
                    inner_max_num_threads=1,
                    initializer=_leave_signals_to_parent,
                )
            )
        else:
            stack.enter_context(_cluster(scheduler))
            stack.enter_context(parallel_config("dask", n_jobs=workers or -1))
        yield


def _leave_signals_to_parent() -> None:
    """A terminal sends Ctrl-C to the workers too. They finish their batch instead, so that it is kept."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In the checkout, run: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=CONNECT_S)
    except (OSError, ValueError) as error:
        raise RunError(
            f"no Dask scheduler answers at {address}: {error}. Check the address, and that it runs."
        ) from None
    with client:
        yield
