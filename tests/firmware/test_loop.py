"""The demo's system, from `risctl init`, with the real daemon and two boards of C firmware."""

import signal
import tomllib

import pytest
import tomli_w

from tests.firmware.devices import ris, switch
from tests.support import Process, free_endpoint, random_csi, risctl

pytestmark = pytest.mark.firmware

FRAMES = 12


def test_the_boards_latch_what_the_records_say(start, target, sender, tmp_path):
    assert risctl("init", cwd=tmp_path).returncode == 0
    path = tmp_path / "lab.toml"
    lab = tomllib.loads(path.read_text())
    antennas, elements = lab["system"]["antennas"], lab["ris"]["elements"]
    users = sum(user["antennas"] for user in lab["users"])
    surface = start(target, ris(elements, lab["ris"]["bits"]))
    selector = start(target, switch(antennas, lab["system"]["rf_chains"]))

    with surface.served() as lab["ris"]["port"], selector.served() as lab["switch"]["port"]:
        lab["csi"]["connect"], lab["publish"]["bind"] = sender.endpoint, free_endpoint()
        for board in (surface, selector):
            lab[board.spec.kind]["timeout_ms"] = board.spec.timeout_ms
        path.write_text(tomli_w.dumps(lab))
        with Process("run", "-c", path, "--jsonl") as daemon:
            daemon.says("ready")
            sender.wait()
            records = []
            for seq in range(FRAMES):
                csi = random_csi(seq, antennas=antennas, elements=elements, users=users)
                sender.send(seq, {name: array * 1e-3 for name, array in csi.items()})
                records.append(record := daemon.record())
                assert (record["seq"], record["status"]) == (seq, "applied")
                assert surface.latched == tuple(record["codes"])
                assert selector.latched == tuple(record["antennas"])
            assert daemon.finish(signal.SIGINT) == 0

    for board, key in ((surface, "codes"), (selector, "antennas")):
        recorded = {tuple(record[key]) for record in records}
        assert len(recorded) > FRAMES // 2
        assert set(board.latches[1:]) == recorded
