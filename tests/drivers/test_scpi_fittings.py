"""What is fitted in a SCPI switch: the S46's relays, and Keysight's mainframes and sensed modules."""

import pytest

from drivers.errors import BoardError, MismatchError
from tests.drivers.switch_bench import BASIC, NAMED, tamper

SENSED = pytest.mark.parametrize("module", ["34946A", "34947A"])


def sensed(switch, module, **more):
    return switch("scpi", 2, 2, model="34980A", fitted={"modules": {3: module}}, **more)


@pytest.mark.parametrize(
    ("sizes", "arguments", "doubt", "closed"),
    [
        ((4, 4), {}, "relay A or B is an SP6T or a terminated SP4T", {1, 7}),
        ((4, 4), {"knows": BASIC}, "ports = [[1, 2, 3, 4], [1, 2, 3, 4]]", {1, 7}),
        ((5, 2), {"relays": ["A", "D"]}, "relay D is", {1, 19}),
        ((2,), {"fitted": {"throws": (3, 0, 0, 0)}}, "a dual SPDT", {1}),
        ((4, 4), {"ports": [[2, 3, 5, 6]] * 2}, None, {2, 8}),
        ((4,), {"ports": [[1, 2, 3, 4]]}, None, {1}),
        ((4,), {"channels": [[8, 9, 11, 12]]}, None, {8}),
        ((4, 6), {"fitted": {"throws": (4, 6, 0, 0)}}, None, {1, 7}),
        ((4,), {"fitted": {"throws": (0, 0, 4, 0)}, "relays": ["C"]}, None, {13}),
    ],
)
def test_an_s46_warns_once_of_ports_that_nobody_has_stated(switch, caplog, sizes, arguments, doubt, closed):
    b = switch("scpi", *sizes, **arguments)
    b.driver.connect()
    b.driver.apply((0, sizes[0])[: len(sizes)])
    assert b.device.closed == closed
    assert [doubt in text and "`ports`" in text for text in caplog.messages] == [True] * bool(doubt)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"relays": ["B"]}, r"\[4, 0, 6, 0\] ports"),
        ({"ports": [[2, 3, 5, 6]]}, r"\[4, 0, 6, 0\] ports"),
        ({"channels": [[7, 8, 9, 10]]}, "one relay of the S46"),
        ({"channels": [[2, 3, 5, 6]]}, "one relay of the S46"),
    ],
)
def test_an_s46_refuses_a_relay_or_port_that_it_lacks(switch, asked, message):
    with pytest.raises(MismatchError, match=message):
        switch("scpi", 4, fitted={"throws": (4, 0, 6, 0)}, driver_options=asked)


@SENSED
@pytest.mark.parametrize("reset", [False, True])
def test_a_jammed_relay_is_not_confirmed(switch, module, reset):
    b = sensed(switch, module)
    b.driver.apply((1, 2))
    assert {3102, 3201} <= b.device.closed and b.driver.verifies
    if reset:
        b.device.reboot()
    b.device.jammed.add(3202)
    with pytest.raises(BoardError, match=r"does not close channels \[3202\].*Hardware error"):
        b.driver.apply((1, 3))
    assert b.driver.read() == b.device.latched == (1, 2)


@SENSED
def test_without_verification_the_emulator_reports_its_orders_and_the_driver_says_so(switch, caplog, module):
    b = sensed(switch, module, knows=NAMED)
    b.device.jammed.add(3202)
    b.driver.apply((1, 3))
    assert (b.driver.read(), b.device.latched, b.driver.verifies) == ((1, 3), (1, 2), False)
    assert "stuck relay goes unseen" in caplog.text


def test_verification_that_stays_off_is_an_error(switch):
    b = sensed(switch, "34946A")
    b.device.reboot()
    tamper(b.device, b"VER ON", command=lambda line: line.replace(b"VER ON", b"VER OFF"), times=99)
    with pytest.raises(BoardError, match="does not obey 'ROUT:CHAN:VER ON"):
        b.driver.read()


@pytest.mark.parametrize("asked", [{}, {"model": "34972a"}, {"model": "34970A"}])
def test_a_34972a_is_driven_as_a_34970a(switch, asked):
    b = switch("scpi", 4, 4, model="34972A", driver_options=asked)
    b.driver.apply((3, 5))
    assert "Agilent Technologies,34972A" in b.about and {114, 122} <= b.device.closed
