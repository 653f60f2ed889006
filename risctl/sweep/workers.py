"""Spread trials over this computer's cores, or over a Dask cluster."""

from __future__ import annotations

import _thread
import signal
import threading
import warnings
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from joblib import Parallel, delayed, parallel_config

from controller.errors import InputError, RunError
from risctl.sweep.trials import Outcome, Trial, run_trial

CONNECT_S = 10
STOPS = (signal.SIGINT, signal.SIGTERM)
GOES_ON = "The same command then goes on."


def finished(
    trials: Iterator[Trial], workers: int | None, scheduler: str | None, interrupted: list[int]
) -> Generator[tuple[str, Outcome], None, None]:
    """Yield outcomes as they come. Once `interrupted` (see `interruptions`), wait for no more trials."""
    warnings.filterwarnings("ignore", r"\d+ tasks ", module="joblib")  # that are dropped when we stop
    with _cores() if scheduler is None else _cluster(scheduler):
        parallel = Parallel(workers or -1, return_as="generator_unordered")
        try:
            for result in parallel(map(delayed(run_trial), trials)):
                if interrupted:  # inside a kernel, where numba turns it into another error
                    raise KeyboardInterrupt
                yield result
        except InputError:
            raise
        except Exception as error:  # a trial keeps its own errors, so this is a worker's or the cluster's
            if interrupted:
                raise KeyboardInterrupt from None
            cause = (str(error) or repr(error)).splitlines()[0].partition(". ")[0].rstrip(".")
            fix = "Give the cluster workers with this risctl" if scheduler else "If memory ran out, use fewer"
            raise RunError(f"the workers failed: {cause}. {fix}. {GOES_ON}") from None


@contextmanager
def interruptions() -> Iterator[list[int]]:
    """Ctrl-C and SIGTERM raise KeyboardInterrupt, but only once and only in here, so clearing up is safe."""
    heard: list[int] = []

    def interrupt(number: int, _: object) -> None:
        heard.append(number)
        if len(heard) == 1:
            raise KeyboardInterrupt

    for number in STOPS:
        signal.signal(number, interrupt)
    try:
        yield heard
    finally:
        for number in STOPS:
            signal.signal(number, signal.SIG_IGN)


def _cores() -> AbstractContextManager[Any]:
    # A terminal sends Ctrl-C to the workers too, and each would print a traceback.
    deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    return parallel_config("loky", inner_max_num_threads=1, **deaf)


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
    ended = threading.Event()

    def watch() -> None:
        """Notice a Dask scheduler that has gone, for which joblib would wait for ever."""
        while not ended.wait(1):
            if client.status == "closed":
                _thread.interrupt_main()

    with client, parallel_config("dask"):
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        except KeyboardInterrupt:
            if client.status == "closed":
                raise RunError(f"the Dask scheduler at {address} has gone. Start it. {GOES_ON}") from None
            raise
        finally:
            ended.set()
