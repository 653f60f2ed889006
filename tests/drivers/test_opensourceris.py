from contextlib import closing
from dataclasses import replace
from time import monotonic

import pytest

from drivers.boards import opensourceris
from drivers.boards.opensourceris import OpenSourceRisDriver
from drivers.errors import BoardError, MismatchError, NoReplyError
from drivers.link import Link
from sim.boards import EmulatedBoard
from sim.boards.opensourceris import BANNER, OpenSourceRisDevice
from tests.drivers.direct import DirectLink, instant
from tests.drivers.specs import OPEN_SOURCE_RIS

LEFT_HALF, FIRST, OFF = ((1,) * 8 + (0,) * 8) * 16, (1,) + (0,) * 255, (0,) * 256
SET_LEFT_HALF = b"!0x" + b"FF00" * 16 + b"\n"


class Bench(DirectLink):
    def __init__(self, monkeypatch, firmware="1.1", **changes):
        super().__init__(monkeypatch, OpenSourceRisDriver, self.tell)
        spec = instant(replace(OPEN_SOURCE_RIS, **changes))
        self.device, self.driver, self.now = (
            OpenSourceRisDevice(spec, firmware),
            OpenSourceRisDriver(spec),
            0.0,
        )
        monkeypatch.setattr(opensourceris, "BOOT_WAIT_S", 0.0)
        self.about = self.driver.connect()
        self.sent.clear()

    def tell(self, data):
        self.now += 1
        return self.device.advance(self.now) + self.device.receive(data)


@pytest.fixture
def bench(monkeypatch):
    return Bench(monkeypatch)


def test_the_bytes_of_an_update(bench):
    assert bench.about.endswith("serial number 0, supply 9.14 V")
    bench.driver.apply(LEFT_HALF)
    bench.driver.apply(FIRST)
    assert bench.sent == [SET_LEFT_HALF, b"?Pattern\n", b"!0x8" + b"0" * 63 + b"\n", b"?Pattern\n"]


def test_without_read_back_a_changed_digit_goes_unseen_until_a_read(monkeypatch):
    bench = Bench(monkeypatch, read_back=False)
    bench.outward = lambda data: data.replace(b"0x8", b"0x0")
    bench.driver.apply(FIRST)
    assert not bench.driver.verifies and len(bench.sent) == 1
    assert bench.driver.read() == OFF


def test_firmware_1_0_connects_and_is_no_bad_cable(monkeypatch):
    bench = Bench(monkeypatch, "1.0")
    assert bench.tell(b"?SerialNo\n") == b""
    bench.driver.apply(FIRST)
    assert "firmware 1.0" in bench.about and bench.device.latched == FIRST
    assert not bench.driver.counters["retries"]


@pytest.mark.parametrize("firmware", ["1.0", "1.1"])
@pytest.mark.parametrize("damage", ["lost", "flipped", "cut off", "frame start"])
def test_an_update_and_a_read_survive_damage_at_any_byte(monkeypatch, firmware, damage):
    bench = Bench(monkeypatch, firmware)

    def carry(data):
        nonlocal left
        at, left = left, left - len(data)
        if not 0 <= at < len(data):
            return data
        rest = data[at + 1 :]
        ends = {"lost": rest, "flipped": bytes([data[at] ^ 1]) + rest, "frame start": b"!" + rest}
        return data[:at] + ends.get(damage, b"")

    bench.outward = bench.inward = carry
    for place in range(240):
        left = -1
        bench.driver.apply(FIRST)
        left = place
        bench.driver.apply(LEFT_HALF)
        assert bench.device.latched == LEFT_HALF == bench.driver.read(), place
    assert bench.driver.counters["retries"] > 100


def test_a_pattern_that_never_arrives_whole_fails(bench):
    bench.outward = lambda data: data.replace(b"0x8", b"0x9")
    with pytest.raises(BoardError, match="another pattern"):
        bench.driver.apply(FIRST)


@pytest.mark.parametrize("read_back", [True, False])
def test_late_replies_confirm_nothing(monkeypatch, read_back):
    bench, late = Bench(monkeypatch, read_back=read_back), []

    def hold(reply):
        late.append(reply)
        return b""

    # The last fence of `connect` was asked twice, and its second reply is still on its way.
    late.append(b"#09.14 V\n")
    bench.inward = hold
    with pytest.raises(NoReplyError):
        bench.driver.apply(FIRST)
    assert b"#OK\n" in late
    # From here on no command arrives, and the old replies follow one each.
    bench.outward, bench.inward = lambda _: b"", lambda _: late.pop(0) if late else b""
    with pytest.raises(NoReplyError):
        bench.driver.apply(LEFT_HALF)
    assert bench.driver.counters["stale_replies"] >= 2


def test_a_reboot_right_after_the_acknowledgement_is_repaired(bench):
    def reboot_once(reply):
        if reply == b"#OK\n" and not bench.driver.counters["reboots"]:
            bench.device.reboot()
        return reply

    bench.inward = reboot_once
    bench.driver.apply(FIRST)
    assert bench.device.latched == FIRST
    assert bench.driver.counters["reboots"] == 1


def test_one_call_rides_out_a_boot_and_the_banner_comes_unasked():
    with EmulatedBoard("opensourceris", OPEN_SOURCE_RIS) as board:
        with closing(OpenSourceRisDriver(replace(OPEN_SOURCE_RIS, port=board.port))) as driver:
            driver.connect()
            board.reboot()
            driver.apply(FIRST)
            assert (board.latched, driver.counters["reboots"]) == (FIRST, 1)
        with closing(Link(board.port, 115200, 1.0)) as link:
            rebooted = monotonic()
            board.reboot()
            assert link.read(rebooted + 30) == BANNER
            assert monotonic() >= rebooted + 0.53


@pytest.mark.parametrize("changes", [{"elements": 32}, {"bits": 2}, {"options": {"speed": 1}}])
def test_another_board_in_the_config_is_a_mismatch(changes):
    with pytest.raises(MismatchError):
        OpenSourceRisDriver(replace(OPEN_SOURCE_RIS, **changes))


@pytest.mark.parametrize(
    "bad", [SET_LEFT_HALF[:-1] + end for end in (b"\r\n", b"0\n", b" \n")] + [SET_LEFT_HALF[:-2] + b"\n"]
)
def test_the_emulator_meets_a_bad_command_with_silence(bench, bad):
    assert (bench.tell(bad), bench.device.latched) == (b"", OFF)
    assert (bench.tell(SET_LEFT_HALF.lower()), bench.device.latched) == (b"#OK\n", LEFT_HALF)


def test_the_emulator_loses_a_frame_after_half_a_frame_before_a_reply_and_while_it_boots(bench):
    assert bench.tell(b"!0xFF" + SET_LEFT_HALF) == b""
    assert bench.tell(SET_LEFT_HALF + b"?Pattern\n") == b"#OK\n"
    assert bench.tell(b"!Reset\n") == b""
    assert bench.device.advance(bench.now + 0.5) + bench.device.receive(SET_LEFT_HALF) == b""
    assert bench.tell(b"?pattern\n") == BANNER + b"#0X" + b"0" * 64 + b"\n"
