"""Kill recording daemons at random moments, and hold each file against the records heard on stdout."""

from __future__ import annotations

import argparse
import json
import random
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomli_w
import zmq

from controller import message
from controller.errors import InputError
from controller.frames import Estimate
from controller.recording import Recording

PROMISE_S = 1.0
LONGEST_LIFE_S = 3.0
START_WITHIN_S = 120
LAB = {
    "system": {"antennas": 16, "rf_chains": 6, "noise_dbm": -10.0},
    "users": [{"antennas": 3, "power_dbm": 0.0}] * 2,
    "ris": {"elements": 32, "bits": 4, "port": "sim"},
    "switch": {"port": "sim"},
    "loop": {"solver": "so"},
    "publish": {"bind": "tcp://127.0.0.1:*"},
}


@dataclass(frozen=True)
class Outcome:
    heard: int
    due: int  # heard more than a second before the kill
    missing_s: float  # how long before the kill the oldest missing record was heard
    wrong: str | None


def csi_of(seq: int) -> dict[str, np.ndarray]:
    rng, shapes = np.random.default_rng(seq), {"G": (16, 32), "H": (32, 6)}
    return {name: rng.normal(size=shape) + 1j * rng.normal(size=shape) for name, shape in shapes.items()}


def kill_once(folder: Path, life_s: float) -> Outcome:
    """The daemon's life is counted from its first record."""
    path, lab = folder / "run.risrec", folder / "lab.toml"
    heard: list[tuple[float, dict]] = []
    with zmq.Context.instance().socket(zmq.PUB) as radio:
        radio.setsockopt(zmq.LINGER, 0)
        port = radio.bind_to_random_port("tcp://127.0.0.1")
        lab.write_text(tomli_w.dumps(LAB | {"csi": {"connect": f"tcp://127.0.0.1:{port}"}}))
        command = [sys.executable, "-m", "risctl", "run", "-c", str(lab), "--jsonl", "--record", str(path)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as daemon:

            def listen() -> None:
                for line in daemon.stdout:
                    if line.endswith(b"\n"):
                        heard.append((time.monotonic(), json.loads(line)))

            listener = threading.Thread(target=listen)
            listener.start()
            try:
                seq, give_up = 0, time.monotonic() + START_WITHIN_S
                while time.monotonic() < (heard[0][0] + life_s if heard else give_up):
                    if daemon.poll() is not None:
                        raise RuntimeError(f"the daemon ended by itself, with status {daemon.returncode}")
                    radio.send_multipart(message.encode(Estimate(seq := seq + 1, csi_of(seq))))
                    time.sleep(0.01)
            finally:
                killed = time.monotonic()
                daemon.kill()
                listener.join()
    return judge(path, heard, killed)


def judge(path: Path, heard: list[tuple[float, dict]], killed: float) -> Outcome:
    due = sum(killed - when > PROMISE_S for when, _ in heard)
    try:
        with Recording(path) as recording:
            records, frames = list(recording.records()), list(recording.arrivals())
    except InputError as error:
        return Outcome(len(heard), due, 0.0, str(error))
    missing_s = max(0.0, killed - heard[len(records)][0]) if len(records) < len(heard) else 0.0
    checks = {
        "no record was heard": not heard,
        "it claims to be complete": recording.complete,
        "more than the last second is missing": missing_s > PROMISE_S,
        "a record differs": any(kept != said for kept, (_, said) in zip(records, heard, strict=False)),
        "a record lacks its CSI": [f.estimate.seq for f in frames if f.record]
        != sorted(record["seq"] for record in records),
        "the CSI differs": any(
            not np.array_equal(frame.estimate.arrays[name], sent)
            for frame in frames
            for name, sent in csi_of(frame.record.get("seq", frame.estimate.seq)).items()
        ),
    }
    return Outcome(len(heard), due, missing_s, next((what for what, bad in checks.items() if bad), None))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, outcomes = random.Random(options.seed), []
    for kill in range(options.kills):
        with tempfile.TemporaryDirectory() as folder:
            outcomes.append(kill_once(Path(folder), rng.uniform(0, LONGEST_LIFE_S)))
        print(f"kill {kill + 1}: {outcomes[-1].wrong or 'good'}", file=sys.stderr)
    good = sum(not outcome.wrong for outcome in outcomes)
    print(
        f"{good} of {len(outcomes)} files open and hold all but the last second (emulated boards). "
        f"{sum(o.heard for o in outcomes)} records were heard, {sum(o.due for o in outcomes)} of them over a "
        f"second before a kill. The most that a file lacked: {max(o.missing_s for o in outcomes):.2f} s."
    )
    return int(good < len(outcomes))


if __name__ == "__main__":
    sys.exit(main())
