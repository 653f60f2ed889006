from contextlib import closing
from dataclasses import replace

import pytest

from drivers.base import UNCONNECTED
from drivers.boards.minicircuits import MiniCircuitsDriver
from drivers.errors import BoardError, MismatchError
from sim.boards import EmulatedBoard
from sim.boards.minicircuits import MiniCircuitsDevice
from tests.drivers.switch_bench import switch_spec, tamper


@pytest.mark.parametrize(
    ("sizes", "first", "second", "sets"),
    [
        ((2, 2), (1, 3), (1, 2), ["SETP=3", "SETP=1"]),
        ((4, 4), (2, 7), (0, 7), ["SETP=132", "SETP=129"]),
        ((6, 6), (5, 6), (5, UNCONNECTED), ["SP6TA:STATE:6", "SP6TB:STATE:1", "SP6TB:STATE:0"]),
    ],
)
def test_only_wrong_relays_are_set_and_counted(switch, sizes, first, second, sets):
    b = switch("minicircuits", *sizes)
    for state in (first, first, second):
        b.driver.apply(state)
        assert b.driver.read() == b.device.latched == state
    assert list(b.device.sets) == sets
    assert b.driver.counters["operations"] == 3


def test_a_relay_that_no_chain_uses_is_left_alone(switch):
    b = switch("minicircuits", 2, model="RC-2SP4T-A18", relays=["B"], ports=[[4, 3]])
    b.device.ports[0] = 2
    met = tamper(b.device, b"SWPORT?", reply=lambda _: b"1\r\n")  # which must not be written back
    b.driver.apply((0,))
    assert met
    assert b.device.ports == [2, 4]


def test_the_password_follows_the_greeting_over_tcp():
    spec = switch_spec(4, 4, password="Pass-123")
    with (
        EmulatedBoard("minicircuits", spec) as board,
        closing(MiniCircuitsDriver(replace(spec, port=board.port))) as driver,
    ):
        driver.connect()
        driver.apply((1, 5))
        assert board.latched == (1, 5)


def test_a_power_cycled_box_gets_its_password_and_its_state_again(switch):
    b = switch("minicircuits", 4, 4, password="Pass-123")
    b.driver.apply((1, 5))
    b.device.reboot()
    b.driver.apply((1, 5))
    assert b.device.latched == (1, 5)


@pytest.mark.parametrize(
    ("options", "error"), [({"password": "wrong"}, MismatchError), ({}, BoardError)], ids=["wrong", "none"]
)
def test_a_failed_login_names_the_password(switch, options, error):
    with pytest.raises(error, match="`password`"):
        switch("minicircuits", 4, password="right", driver_options=options)


@pytest.mark.parametrize("false", [lambda _: b"1\r\n", lambda reply: b"1\r\n" + reply, lambda _: b""])
def test_a_damaged_old_or_lost_reply_confirms_nothing(switch, false):
    b = switch("minicircuits", 4)
    met = tamper(b.device, b"SWPORT?", reply=false)
    b.driver.apply((0,))
    assert met
    assert b.device.ports == [1]


def test_after_a_time_out_the_same_question_is_asked_again(switch):
    """Going back to MN? would let its late reply, with old numbers behind it, pass for a new one."""
    b = switch("minicircuits", 4)
    tamper(b.device, b"SWPORT?", reply=lambda _: b"")
    tamper(b.device, b"SN?", reply=lambda _: b"")
    b.link.sent.clear()
    b.driver.read()
    assert b"".join(b.link.sent).split()[:5] == [b"SWPORT?", b"MN?", b"SN?", b"SN?", b"MN?"]


def test_a_set_that_is_acknowledged_but_not_done_fails(switch):
    b = switch("minicircuits", 4)
    tamper(b.device, b"SETP", command=lambda _: b"", reply=lambda _: b"1\r\n", times=99)
    with pytest.raises(BoardError, match="holds"):
        b.driver.apply((0,))


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ((4,), {"pasword": "x"}, "Did you mean 'password'"),
        ((4,), {"password": "x;SETP=1"}, "`password`"),
        ((4,), {"password": "x\n"}, "`password`"),
        ((4,), {"password": 1234}, "in quotes"),
        ((4, 4), {"model": "RC-1SP4T-A18"}, "has 1 of 4"),
        ((4, 4, 4, 4), {}, "No Mini-Circuits box"),
    ],
)
def test_bad_settings_are_explained(sizes, options, message):
    with pytest.raises(MismatchError, match=message):
        MiniCircuitsDriver(switch_spec(*sizes, **options))


def test_the_emulator_refuses_two_ports_of_one_relay():
    device = MiniCircuitsDevice(switch_spec(4, 4))
    assert device.receive(b"SETP=3\nSWPORT?\r\n") == b"4\r\n0\n\r"
    assert list(device.double_closes) == [3]
