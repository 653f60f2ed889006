import os
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq
from serial.tools.list_ports_common import ListPortInfo

from controller.bench.boards import Boards
from controller.bringup import listening, ports
from controller.bringup.examination import Examination, examine
from controller.bringup.findings import Verdict
from controller.bringup.interval import judge_interval
from controller.bringup.locating import locate
from controller.config.loading import override
from drivers.boards import native
from drivers.errors import NoReplyError
from tests.bringup.conftest import PATIENT
from tests.support import Sender, lab_config, random_csi, risctl, write_lab, zmq_socket


def test_a_sound_bench_passes_and_is_not_changed(lab):
    bench, path = lab(loop={"interval_ms": 50000})
    done = risctl("doctor", "-c", path, "--listen", 0)
    assert done.returncode == 0 and "emulated: native RIS" in done.stdout
    assert [len(board.history) for board in bench.boards.values()] == [1, 1]


def test_one_failure_hides_no_other_check(tmp_path):
    path = write_lab(tmp_path, ris={"port": str(tmp_path / "unplugged")}, switch=PATIENT)
    done = risctl("doctor", "-c", path, "--listen", 0)
    assert done.returncode == 1
    assert all(words in done.stdout for words in ("no such port", "native switch", "leaves out ris"))


def test_swapped_cables(lab, tmp_path):
    ris, switch = (board.port for board in lab()[0].boards.values())
    path = write_lab(tmp_path, ris={"port": switch, **PATIENT}, switch={"port": ris, **PATIENT})
    done = risctl("doctor", "-c", path, "--listen", 0)
    assert done.returncode == 2 and f'set ris.port = "{ris}"' in done.stdout


def test_a_doubled_relay_fails_and_is_left_as_it_is(lab, stop):
    bench, _ = lab(switch={"driver": "scpi", "banks": [[0, 1, 2], [3, 4]]})
    device = bench.boards["switch"].device
    device.closed |= {1, 2}
    finding = examine(bench.config.boards()["switch"], bench.config, False, stop).findings[-1]
    assert finding.verdict is Verdict.FAILED and "two channels closed" in finding.text
    assert not device.sets


def test_writes_are_undone(lab, stop):
    bench, _ = lab()
    for plan, state in zip(bench.config.boards().values(), [(1, 2) * 4, (3, 1)], strict=True):
        with Boards([plan], 2) as boards:
            boards.connect()
            boards.set(state, state)
        emulator = bench.boards[plan.key]
        changes = len(emulator.history)
        assert examine(plan, bench.config, True, stop).measured
        assert len(emulator.history) > changes and emulator.latched == state


def test_the_baud_rate_that_answers_is_named(lab, stop, monkeypatch):
    termios = pytest.importorskip("termios")
    bench, _ = lab()
    board = bench.boards["ris"]
    receive = board.device.receive
    monkeypatch.setattr(native, "BOOT_WAIT_S", 0.1)
    config = override(bench.config, {"ris.baud": 115200, "ris.timeout_ms": 2000})
    # As the test's controlling terminal, the port would end it with a hang-up.
    with os.fdopen(os.open(board.port, os.O_RDONLY | os.O_NOCTTY), "rb", buffering=0) as line:
        board.device.receive = lambda data: receive(data * (termios.tcgetattr(line)[4] == termios.B9600))
        findings = list(locate([examine(config.boards()["ris"], config, False, stop)], stop))
    assert "Set ris.baud = 9600." in findings[-1].text


def test_no_baud_rate_is_tried_on_a_visa_port(stop):
    plan = lab_config(switch={"port": "visa://GPIB0::7::INSTR"}).boards()["switch"]
    assert not list(locate([Examination(plan, error=NoReplyError("silent"))], stop))


def test_the_slowest_board_with_its_settling_sets_the_interval():
    config = lab_config(switch={"settle_ms": 60})
    ris, switch = config.boards().values()
    finding = judge_interval(config, [Examination(ris, update_ms=20), Examination(switch, update_ms=2)])
    assert finding.verdict is Verdict.FAILED
    assert "about 67.0 ms" in finding.text and "interval_ms to 69 or more" in finding.text


@pytest.mark.parametrize(
    ("csi", "verdict", "words"),
    [(random_csi(), Verdict.OK, "G (5, 8), H (8, 3)"), (random_csi(elements=7), Verdict.FAILED, "unusable")],
)
def test_listening(csi, verdict, words, stop):
    with zmq_socket(zmq.XPUB) as socket, ThreadPoolExecutor() as pool:
        sender = Sender(socket)
        heard = pool.submit(list, listening.listen(lab_config(csi={"connect": sender.endpoint}), 0.1, stop))
        sender.wait()
        sender.send(0, csi)
        assert heard.result()[0].verdict is verdict and words in heard.result()[0].text


def test_a_silent_sender_is_diagnosed(stop):
    with zmq_socket(zmq.XPUB) as socket:
        [finding] = listening.listen(lab_config(csi={"connect": Sender(socket).endpoint}), 0.1, stop)
    assert finding.verdict is Verdict.FAILED and "connected, but silent" in finding.text


def test_ports_are_listed_with_names_that_last(tmp_path, monkeypatch):
    port = ListPortInfo(str(tmp_path / "ttyUSB0"))
    port.vid, port.pid, port.serial_number = 0x403, 0x6015, "DK0A"
    (tmp_path / "by-id").mkdir()
    (tmp_path / "ttyUSB0").touch()
    (link := tmp_path / "by-id" / "usb-FTDI").symlink_to(port.device)
    monkeypatch.setattr(ports, "comports", lambda: [port])
    monkeypatch.setattr(ports, "BY_ID", link.parent)
    [finding] = ports.list_ports()
    assert finding.text == f'{port.device}, USB 0403:6015\nport = "usb:DK0A"\nport = "{link}"'
