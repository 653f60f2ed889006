import pytest

from drivers.base import UNCONNECTED
from drivers.errors import BoardError, MismatchError
from drivers.minicircuits import MiniCircuitsDriver
from sim.boards.minicircuits import MiniCircuitsDevice
from tests.drivers.switch_bench import bench, switch_spec, tamper


@pytest.mark.parametrize(
    ("sizes", "first", "second", "sets"),
    [
        ((2, 2), (1, 3), (1, 2), ["SETP=3", "SETB=0"]),
        ((4, 4), (2, 7), (0, 7), ["SETP=132", "SP4TA:STATE:1"]),
        ((6, 6), (5, 6), (5, UNCONNECTED), ["SP6TA:STATE:6", "SP6TB:STATE:1", "SP6TB:STATE:0"]),
    ],
)
def test_only_wrong_relays_are_set_and_counted(sizes, first, second, sets):
    with bench("minicircuits", *sizes) as b:
        for state in (first, first, second):
            b.driver.apply(state)
            assert b.driver.read() == b.board.latched == state
        assert list(b.device.sets) == sets
        assert b.driver.counters["operations"] == 3


def test_a_relay_that_no_chain_uses_is_left_alone():
    with bench("minicircuits", 2, model="RC-2SP4T-A18", relays=["B"], ports=[[4, 3]]) as b:
        b.device.ports[0] = 2
        b.driver.apply((0,))
        assert b.device.ports == [2, 4]


def test_a_power_cycled_box_gets_its_password_and_its_state_again():
    with bench("minicircuits", 4, 4, password="Pass-123") as b:
        b.driver.apply((1, 5))
        b.board.reboot()
        b.driver.apply((1, 5))
        assert b.board.latched == (1, 5)


@pytest.mark.parametrize(
    ("options", "error"), [({"password": "wrong"}, MismatchError), ({}, BoardError)], ids=["wrong", "none"]
)
def test_a_failed_login_names_the_password(options, error):
    with (
        pytest.raises(error, match="`password`"),
        bench("minicircuits", 4, password="right", driver_options=options),
    ):
        pass


@pytest.mark.parametrize("false", [lambda _: b"1\r\n", lambda reply: b"1\r\n" + reply, lambda _: b""])
def test_a_damaged_old_or_lost_reply_confirms_nothing(false):
    with bench("minicircuits", 4) as b:
        met = tamper(b.device, b"SWPORT?", reply=false)
        b.driver.apply((0,))
        assert met
        assert b.device.ports == [1]


def test_a_set_that_is_acknowledged_but_not_done_fails():
    with bench("minicircuits", 4) as b:
        tamper(b.device, b"STATE:", command=lambda _: b"", reply=lambda _: b"1\r\n1\r\n", times=99)
        with pytest.raises(BoardError):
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
