"""Run trials, and keep each result as it comes so that a sweep can resume."""

from __future__ import annotations

import json
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from controller.errors import RunError
from risctl.sweep.trials import LEFT_OUT, Outcome, Trial

RESULTS = "results.jsonl"
FORMAT_VERSION = 1


def run_all(
    trials: Callable[[], Iterable[Trial]],
    folder: Path,
    finished: Callable[[Iterator[Trial]], Generator[tuple[str, Outcome], None, None]],
    show: Callable[[int, int], None],
) -> dict[str, Outcome]:
    """Run the trials, and return outcomes by key. `trials` is walked twice, to hold few frames at once."""
    path = folder / RESULTS
    done = _load(path)
    wanted = {trial.key() for trial in trials()}
    missing = wanted - done.keys()
    show(before := len(wanted) - len(missing), len(wanted))
    if not missing:
        return done

    def unfinished() -> Iterator[Trial]:
        for trial in trials():
            if (key := trial.key()) in missing:
                missing.remove(key)  # figures can share a point
                yield trial

    try:
        with (
            path.open("a", encoding="utf-8", buffering=1) as file,
            closing(finished(unfinished())) as results,
        ):
            file.write("\n")  # ends a line that a kill cut short
            for count, (key, outcome) in enumerate(results, before + 1):
                done[key] = outcome
                if LEFT_OUT not in outcome:  # its cause may pass, so the next run tries again
                    file.write(json.dumps({"v": FORMAT_VERSION, "key": key, "outcome": outcome}) + "\n")
                show(count, len(wanted))
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror}. Check the folder's free space and permissions. "
            "The same command then goes on."
        ) from None
    return done


def _load(path: Path) -> dict[str, Outcome]:
    done = {}
    for line in path.read_bytes().splitlines() if path.exists() else ():
        with suppress(ValueError, KeyError, TypeError):
            if (entry := json.loads(line))["v"] == FORMAT_VERSION:
                done[entry["key"]] = entry["outcome"]
    return done
