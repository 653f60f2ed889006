"""The real driver against boards that misbehave, on a link with no delay."""

from dataclasses import replace

import pytest

from drivers.boards import native
from drivers.boards.native import NativeDriver
from drivers.errors import BoardError, MismatchError, NoReplyError, RefusedError
from firmware_protocol import messages
from firmware_protocol.frames import Deframer, encode
from sim.boards.native import NativeDevice
from tests.drivers.direct import DirectLink, instant
from tests.drivers.specs import RIS

IMPATIENT = instant(RIS)
STATE = (1, 2, 3, 4)


class FaultyBoard:
    """Each function in `faults` takes the place of the device for one command."""

    def __init__(self):
        self.device = NativeDevice(RIS)
        self.faults = []
        self.replies = []

    def __call__(self, command):
        self.replies.append((self.faults.pop(0) if self.faults else self.device.receive)(command))
        return self.replies[-1]

    def with_payload(self, change):
        def fault(command):
            (reply,) = Deframer().feed(self.device.receive(command))
            return encode(reply._replace(payload=change(reply.payload)))

        return fault


def silence(command):
    return b""


@pytest.fixture
def board():
    return FaultyBoard()


@pytest.fixture
def driver(board, monkeypatch):
    DirectLink(monkeypatch, NativeDriver, board)
    monkeypatch.setattr(native, "HELLO_INTERVAL_S", 0.0)
    driver = NativeDriver(IMPATIENT)
    driver.connect()
    return driver


def test_connect_outwaits_a_noisy_boot(board, driver):
    board.faults = [silence, silence, silence, lambda command: b"\xf0boot\r\n"]
    driver.connect()
    assert driver.read() == (0, 0, 0, 0)


@pytest.mark.parametrize(
    ("receive", "cause"),
    [
        (silence, "does not reply"),
        (lambda command: command, "does not reply"),
        (lambda _: b"\xfe\0", "garbled"),
    ],
    ids=["silence", "echo", "wrong baud rate"],
)
def test_connect_gives_up(monkeypatch, receive, cause):
    monkeypatch.setattr(native, "BOOT_WAIT_S", 0.0)
    DirectLink(monkeypatch, NativeDriver, receive)
    with pytest.raises(NoReplyError, match=f"{cause}.*{IMPATIENT.baud} baud"):
        NativeDriver(IMPATIENT).connect()


@pytest.mark.parametrize(("identity", "cause"), [(b"\x02", "version 2"), (b"\x01\x01", "does not say what")])
def test_other_firmware_is_a_mismatch(board, driver, identity, cause):
    board.faults = [board.with_payload(lambda payload: payload[:4] + identity)] * 50
    with pytest.raises(MismatchError, match=cause):
        driver.connect()


def test_a_longer_identity_is_accepted(board, driver):
    board.faults = [board.with_payload(lambda payload: payload + b"more")]
    assert "4 elements" in driver.connect()


def test_a_lost_command_and_half_a_reply_are_retried(board, driver):
    board.faults = [lambda command: board.device.receive(command[:6]), lambda c: board.device.receive(c)[:9]]
    driver.apply(STATE)
    assert board.device.latched == STATE
    assert driver.counters["retries"] == 2


def test_a_wrong_proof_is_not_a_confirmation(board, driver):
    board.faults = [board.with_payload(lambda payload: messages.proof(b"\0\0"))]
    with pytest.raises(BoardError, match="another state"):
        driver.apply(STATE)


@pytest.mark.parametrize("meanwhile", ["nothing", "the sequence runs out", "the host restarts", "a reboot"])
def test_a_late_reply_confirms_nothing_even_for_the_same_state(board, driver, meanwhile):
    driver.apply(STATE)
    late = board.replies[-1]
    if meanwhile == "the sequence runs out":
        driver._sequence = messages.LAST_SEQUENCE
    elif meanwhile == "the host restarts":
        driver.close()
        driver = NativeDriver(IMPATIENT)
        driver.connect()
    elif meanwhile == "a reboot":
        board.device.reboot()
        driver.connect()

    def lose_updates(command):
        is_update = Deframer().feed(command)[0].type == messages.UPDATE
        return late if is_update else board.device.receive(command)

    board.faults = [lose_updates] * 20
    with pytest.raises(NoReplyError):
        driver.apply(STATE)
    assert driver.counters["stale_replies"] >= 1
    board.faults = []
    driver.apply((4, 3, 2, 1))
    assert board.device.latched == (4, 3, 2, 1)


def test_an_old_hello_reply_does_not_identify_a_new_board(board, driver):
    old_hello_reply = board.replies[0]
    board.device = NativeDevice(replace(RIS, elements=8))
    board.faults = [lambda command: old_hello_reply]
    with pytest.raises(MismatchError):
        driver.connect()


def test_a_board_that_reboots_as_another_gets_no_update(board, driver):
    board.device = NativeDevice(replace(RIS, elements=8, bits=2))  # whose state has the same length
    for _ in range(2):
        with pytest.raises(MismatchError):
            driver.apply(STATE)
    assert board.device.latched == (0,) * 8


def test_a_reboot_is_counted_without_a_new_boot_id(board, driver):
    board.device = NativeDevice(RIS, boot_id=board.device.boot_id)
    driver.apply(STATE)
    assert driver.counters["reboots"] == 1


def test_staging_needs_the_capability(board, driver):
    board.device = NativeDevice(RIS, capabilities=0)
    driver.connect()
    with pytest.raises(RefusedError, match="cannot stage"):
        driver.stage(STATE)
