import json
import os
import resource
import signal
import socket
import stat
import time
import urllib.request
from contextlib import contextmanager

import numpy as np
import pytest
import zmq
import zmq.auth
from prometheus_client.parser import text_string_to_metric_families

from controller import message
from controller.frames import Estimate
from sim.bench import emulate
from tests.support import Process, free_endpoint, lab_config, random_csi, risctl, write_lab, zmq_socket

GOOD = random_csi()


@contextmanager
def daemon(folder, sender, *flags, **changes):
    tables = {"publish": {"bind": free_endpoint()}, **changes}
    tables["csi"] = {"connect": sender.endpoint, **changes.get("csi", {})}
    with (
        emulate(lab_config(**tables)) as bench,
        Process("run", "-c", write_lab(folder, **bench.config.tables()), "--jsonl", *flags) as run,
        zmq_socket(zmq.SUB) as states,
    ):
        states.connect(tables["publish"]["bind"])
        states.subscribe(b"state")
        run.says("ready")
        sender.wait()
        run.latched = lambda: [list(board.latched) for board in bench.boards.values()]
        heard = (json.loads(states.recv_multipart()[1]) for _ in iter(int, 1))
        run.state = lambda reason: next(state for state in heard if state["reason"] == reason)
        run.state("heartbeat")
        yield run


def fetch(url):
    return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).read().decode()


def test_stale_csi_and_the_exit_bring_the_safe_state(tmp_path, sender):
    loop, safe = {"on_stale": "safe", "on_exit": "safe", "stale_ms": 1500}, {"codes": 3, "antennas": [4, 0]}
    with daemon(tmp_path, sender, loop=loop, safe=safe) as run:
        sender.send(0, GOOD)
        served_ns = run.record()["applied_t_ns"]
        while (state := run.state("safe"))["t_ns"] < served_ns:
            pass
        assert state["csi_stale"] and run.latched() == [[3] * 8, [4, 0]] == list(state["held"].values())
        sender.send(1, GOOD)
        assert run.state("resumed")["design"] == run.record()
        assert run.finish(signal.SIGTERM) == 0
        state = run.state("exit")
        assert run.latched() == [[3] * 8, [4, 0]] == list(state["held"].values()) and state["design"] is None


def test_by_default_the_boards_keep_the_last_design(tmp_path, sender):
    with daemon(tmp_path, sender, loop={"stale_ms": 100}) as run:
        sender.send(1, GOOD)
        record = run.record()
        assert run.state("stale")["design"] == record
        assert run.latched() == [record["codes"], record["antennas"]]


def test_an_old_frame_is_dropped(tmp_path, sender):
    with daemon(tmp_path, sender, loop={"max_age_ms": 20_000}) as run:
        sender.send(1, GOOD, t_ns=time.time_ns() - 30 * 10**9)
        run.says("dropped frame 1")
        sender.send(2, GOOD, t_ns=time.time_ns())
        assert run.record()["seq"] == 2


def test_input_past_each_limit_is_refused_under_a_cap_on_memory(tmp_path, sender):
    good = message.encode(Estimate(0, GOOD))
    huge = b'{"v": 1, "arrays": [{"name": "C", "dtype": "complex128", "shape": [99999, 99999, 99999]}]}'
    wide = {name: np.broadcast_to(array.astype("c8"), (9000, *array.shape)) for name, array in GOOD.items()}
    with daemon(tmp_path, sender, csi={"max_message_mb": 8}) as run:
        sender.send(0, GOOD)
        run.record()
        with open(f"/proc/{run.popen.pid}/statm") as statm:  # noqa: PTH123
            cap = int(statm.read().split()[0]) * resource.getpagesize() + 200 * 2**20
        resource.prlimit(run.popen.pid, resource.RLIMIT_AS, (cap, cap))
        for seq, (parts, cause) in enumerate(
            [
                ([*good, *[b""] * 5000], "5004 part(s)"),
                ([*good[:2], *[bytes(5 * 2**20)] * 4], "over the limit"),
                ([b"csi", b'{"v": 1, "x": ' + b"[" * 30000, b""], "recursion limit"),
                ([b"csi", b" " * 70000, b""], "header has 70000 bytes"),
                ([b"csi", huge, b""], "has 0 bytes"),
                (message.encode(Estimate(0, wide)), "9000 subcarriers"),
                ([*good[:2], bytes(300 * 2**20), b""], "cut off"),
            ],
            1,
        ):
            sender.socket.send_multipart(parts)
            run.says(cause)
            sender.send(seq, GOOD)
            while cause == "cut off" and len(run.out.seen) <= seq:  # lost until the daemon is back
                time.sleep(0.05)
                sender.send(seq, GOOD)
            assert run.record()["seq"] == seq


def test_after_a_stall_the_next_design_is_for_the_newest_frame(tmp_path, sender):
    """Three stalls of five decide, since on a busy machine 1% of backlogs come in two parts."""
    with daemon(tmp_path, sender) as run:
        firsts = []
        while firsts.count(29) < 3:
            assert len(firsts) - firsts.count(29) < 3, firsts
            run.popen.send_signal(signal.SIGSTOP)
            os.waitpid(run.popen.pid, os.WUNTRACED)
            for seq in range(30):
                sender.send(seq, GOOD)
            time.sleep(0.3)  # the stall itself
            run.popen.send_signal(signal.SIGCONT)
            firsts.append(run.record()["seq"])
            if firsts[-1] != 29:
                run.record(lambda record: record["seq"] == 29)
        assert run.finish(signal.SIGTERM) == 0
        dropped = 30 * len(firsts) - len(run.out.seen)
        assert run.state("exit")["dropped"] == dropped
    assert f"{dropped} dropped" in "".join(run.err.seen)


def test_a_flood_of_bad_frames_leaves_a_short_log(tmp_path, sender):
    with daemon(tmp_path, sender, "--log-json") as run:
        for seq in range(500):
            sender.send(seq, {"G": GOOD["G"]})
        sender.send(500, GOOD)
        run.record()
        assert run.finish(signal.SIGTERM) == 0
    log = [json.loads(line) for line in run.err.seen]
    (counts,) = (entry["counts"] for entry in log if entry.get("kind") == "summary")
    assert counts["rejected"] + counts.get("dropped", 0) == 500 and len(log) < 20


def test_a_full_disk_is_a_fault_on_the_page_and_the_loop_goes_on(tmp_path, sender):
    with daemon(tmp_path, sender, "--record", tmp_path / "run.risrec", "--web-port", "0") as run:
        url = next(line for line in run.err.seen if "live page at" in line).split()[-1].rstrip("/")
        resource.prlimit(run.popen.pid, resource.RLIMIT_FSIZE, (100, 100))
        run.says("is behind: File too large")
        sender.send(1, GOOD)
        assert run.record()["status"] == "applied"
        run.state("heartbeat")
        assert "is behind: File too large" in fetch(f"{url}/snapshot.json")


def test_metrics_count_the_frames(tmp_path, sender):
    with daemon(tmp_path, sender, "--metrics", "0") as run:
        url = next(line for line in run.err.seen if "metrics at" in line).split()[-1]
        sender.send(1, GOOD)
        run.record()
        text = fetch(url)
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert url.startswith("http://127.0.0.1:")
    assert values["risctl_frames_total", "applied"] == values["risctl_board_online", "switch"] == 1
    assert values["risctl_relay_operations_total",] == 2


def test_systemd_hears_of_readiness_while_a_board_is_still_missing(tmp_path):
    lab = write_lab(
        tmp_path, ris={"port": "missing"}, csi={"connect": free_endpoint()}, publish={"bind": free_endpoint()}
    )
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0risctl-test-{os.getpid()}")
        manager.settimeout(60)
        environment = {
            **os.environ,
            "NOTIFY_SOCKET": f"@risctl-test-{os.getpid()}",
            "WATCHDOG_USEC": "400000",
        }
        with Process("run", "-c", lab, env=environment):
            assert manager.recv(999) == b"READY=1"
            assert manager.recv(999).startswith(b"WATCHDOG=1\nSTATUS=waiting for ris")


@contextmanager
def keyed(kind, folder, name, endpoint, bind=False):
    with zmq_socket(kind) as peer:
        if name:
            peer.curve_publickey, peer.curve_secretkey = zmq.auth.load_certificate(
                folder / f"{name}.key_secret"
            )
            if bind:
                peer.curve_server = True
            else:
                peer.curve_serverkey = zmq.auth.load_certificate(folder / "risctl.key")[0]
        (peer.bind if bind else peer.connect)(endpoint)
        yield peer


@pytest.mark.parametrize("side", ["bind", "connect"])
def test_with_keys_only_listed_peers_get_in(tmp_path, side):
    keys, csi, publish, control = tmp_path / "keys", free_endpoint(), free_endpoint(), free_endpoint()
    assert "[security]" in risctl("keys", cwd=tmp_path).stdout
    assert risctl("keys", "stranger", cwd=tmp_path).returncode == 0
    assert risctl("keys", cwd=tmp_path).returncode == 2
    assert stat.S_IMODE((keys / "risctl.key_secret").stat().st_mode) == 0o600
    lab = write_lab(
        tmp_path,
        csi={side: csi, "socket": "pull"},
        publish={"bind": publish},
        control={"bind": control},
        security={"key": "keys/risctl.key_secret", "allow": ["keys/radio.key"]},
    )
    with (
        Process("run", "-c", lab, "--jsonl") as run,
        keyed(zmq.PUSH, keys, "radio", csi, bind=side == "connect") as radio,
        keyed(zmq.SUB, keys, "radio", publish) as listener,
        keyed(zmq.REQ, keys, "radio", control) as stepper,
        keyed(zmq.SUB, keys, "stranger", publish) as stranger,
        keyed(zmq.SUB, keys, None, publish) as keyless,
        keyed(zmq.REQ, keys, "stranger", control) as meddler,
    ):
        for subscriber in (listener, stranger, keyless):
            subscriber.subscribe(b"")
        meddler.send_json({"v": 1, "release": True})
        run.says("unknown key")
        radio.send_multipart(message.encode(Estimate(5, GOOD)))
        assert run.record()["seq"] == 5
        stepper.send_json({"v": 1, "release": True})
        assert stepper.recv_json()["ok"]
        for _ in range(2):
            while b"heartbeat" not in listener.recv_multipart()[1]:
                pass
        assert not any(peer.poll(0) for peer in (stranger, keyless, meddler))
