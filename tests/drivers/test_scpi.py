import pytest

from drivers.base import UNCONNECTED
from drivers.boards.scpi import ScpiDriver
from drivers.errors import BoardError, MismatchError, NoReplyError, RefusedError
from sim.boards.scpi import XOFF, XON, ScpiDevice
from tests.drivers.switch_bench import BASIC, NAMED, switch_spec, tamper

MATRIX = {"channels": [[2305, 2306], [2405, 2406]]}  # which no RF multiplexer has


@pytest.mark.parametrize(
    ("sizes", "options", "model", "channels"),
    [
        ((4, 4, 4, 4), {}, "S46", {4, 10, 16, 22}),
        ((6, 6), {}, "S46", {6, 12}),
        ((3, 3, 3, 3, 2, 2), {}, "34970A", {113, 123, 213, 223, 312, 322}),
        ((2,) * 8, {}, "34980A", {1102, 1202, 1302, 1402, 2102, 2202, 2302, 2402}),
        ((2, 2), {"relays": ["d", 0], "ports": [[6, 5], [1, 3]]}, "S46", {23, 3}),
        ((2, 2), {"channels": [[8, 7], [1, 6]]}, "S46", {7, 6}),
        ((2, 2), {"channels": [[2301, 2302], [2403, 2404]]}, "34980A", {2302, 2404}),
        ((2, 2), MATRIX, "34980A", {2306, 2406}),
    ],
)
def test_each_banks_last_antenna_is_on_its_channel(switch, sizes, options, model, channels):
    last = tuple(bank[-1] for bank in switch_spec(*sizes).banks)
    b = switch("scpi", *sizes, **options)
    b.driver.apply(last)
    assert model in b.about
    assert channels <= b.device.closed
    assert b.driver.read() == b.device.latched == last


@pytest.mark.parametrize(
    ("model", "sets"), [("S46", ["OPEN (@7)", "CLOS (@8)"]), ("34980A", ["CLOS (@1202)"])]
)
def test_only_a_wrong_relay_is_set_and_counted(switch, model, sets):
    b = switch("scpi", 4, 4, model=model)
    b.driver.apply((1, 4))
    b.device.sets.clear()
    b.driver.counters.clear()
    b.driver.apply((1, 4))
    b.driver.apply((1, 5))
    assert list(b.device.sets) == sets
    assert b.driver.counters["operations"] == 1
    b.device.reboot()
    b.driver.apply((1, 5))
    assert b.device.latched == (1, 5)


def test_a_doubled_relay_is_opened_before_anything_closes(switch):
    b = switch("scpi", 4, 4)
    b.device.closed |= {1, 2, 6, 7}
    assert b.driver.read() == (UNCONNECTED, 4)
    b.driver.apply((2, 4))
    assert b.device.closed == {3, 7}
    assert not b.device.double_closes


def test_a_relay_that_will_not_open_is_never_closed_again(switch):
    b = switch("scpi", 4, 4)
    b.driver.apply((0, 4))
    tamper(b.device, b":open", command=lambda line: line.replace(b"@1", b"@5"), times=99)
    with pytest.raises(BoardError, match=r"does not open channels \[1\]"):
        b.driver.apply((1, 4))
    assert b.device.closed == {1, 7}
    assert not b.device.double_closes


@pytest.mark.parametrize("stray", [b"@3", b"@9", b"@14", b"@20", b"@x"])
def test_a_close_that_goes_astray_is_undone(switch, stray):
    b = switch("scpi", 4, 4)
    b.device.closed |= {1, 7, 13}
    met = tamper(b.device, b"close (@2)", command=lambda line: line.replace(b"@2", stray))
    b.driver.apply((1, 4))
    assert met
    assert b.device.closed == {2, 7, 13}
    assert b.driver.counters["retries"] >= 1


def test_a_matrix_query_that_loses_its_question_mark_closes_nothing(switch):
    b = switch("scpi", 2, 2, **MATRIX)
    met = tamper(b.device, b"? (@", command=lambda line: line.replace(b"? (@", b" (@", 1))
    b.driver.apply((0, 2))
    assert met
    assert not b.device.double_closes


def test_a_damaged_reply_confirms_nothing(switch):
    b = switch("scpi", 4, 4)
    b.driver.apply((0, 4))
    tamper(b.device, b"CLOS?", reply=lambda reply: reply.replace(b"@1", b"@2", 1))
    b.driver.apply((1, 4))
    assert b.device.closed == {2, 7}


def test_an_old_reply_confirms_nothing(switch):
    b = switch("scpi", 4, 4)
    b.driver.apply((0, 4))
    old = []
    tamper(b.device, b"CLOS?", reply=lambda reply: old.append(reply) or reply)
    b.driver.read()
    b.device.reboot()
    tamper(b.device, b"CLOS?", reply=lambda reply: old[0] + reply, times=99)
    b.driver.apply((0, 4))
    assert b.device.closed == {1, 7}


@pytest.mark.parametrize("refusal", [b"", b"0\n", b"ERROR\n", b'-113,"Undefined header"\n'])
@pytest.mark.parametrize(
    ("options", "knows"),
    [
        ({}, BASIC),
        (MATRIX, BASIC),
        ({"channels": [[2301, 2302], [2401, 2402]], "self_releasing": True}, BASIC),
        ({"model": "34970A"}, NAMED),
        (MATRIX, rb"(?!.*OPEN\?).*"),
        ({"model": "34980A"}, rb"(?!.*\d:\d).*"),
    ],
    ids=["S46", "matrix", "multiplexer", "no tags", "no OPEN?", "no ranges"],
)
def test_an_instrument_needs_only_the_basic_commands(switch, options, knows, refusal):
    b = switch("scpi", 2, 2, knows=knows, refusal=refusal, **options)
    for state in [(1, 3), (0, 3), (1, 2)]:
        b.driver.apply(state)
        assert b.driver.read() == b.device.latched == state
    assert b.driver.counters["operations"] == 5
    assert not b.driver.counters["retries"] and not b.device.double_closes


def test_what_an_instrument_does_not_say_is_asked_of_the_user(switch):
    with pytest.raises(MismatchError, match=r"which module.*`channels`"):
        switch("scpi", 2, model="34980A", knows=BASIC)
    with pytest.raises(NoReplyError, match=r"':CLOS\?'.*`model`"):
        switch("scpi", 2, model="34980A", knows=BASIC, driver_options={})
    b = switch("scpi", 2, channels=[[2301, 2302]], knows=BASIC)
    with pytest.raises(BoardError, match=r"Settings conflict.*`self_releasing = true`"):
        b.driver.apply((1,))


def test_an_rf_multiplexer_cannot_be_disconnected(switch):
    b = switch("scpi", 4, model="34970A")
    with pytest.raises(RefusedError, match="cannot open"):
        b.driver.apply((UNCONNECTED,))


def test_another_instrument_is_a_mismatch(switch):
    with pytest.raises(MismatchError, match="no 34980A"):
        switch("scpi", 4, driver_options={"model": "34980A"})


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ((4, 4), {"chanels": []}, "Did you mean 'channels'"),
        ((1,), {"channels": [["1);*RST"]]}, "`channels`"),
        ((2, 2), {"channels": [[1, 2], [3, 4]], "model": "S46"}, "No S46 can serve"),
        ((2, 2), {"relays": ["A", 0]}, "`relays`"),
        ((2,), {"ports": [[0, 1]]}, "`ports`"),
        ((2,), {"self_releasing": True}, "`channels`"),
        ((2,), {"model": "34972"}, "`model`"),
        ((6,) * 5, {}, "can serve 5 relays of up to 6 ports"),
        ((), {}, "`banks`"),
    ],
)
def test_bad_settings_are_explained(sizes, options, message):
    with pytest.raises(MismatchError, match=message):
        ScpiDriver(switch_spec(*sizes, **options))


def test_the_emulated_s46_remembers_a_double_close():
    device = ScpiDevice(switch_spec(6))
    assert device.receive(b":close (@1)\n:close (@2)\n:CLOS?\n") == b"(@1,2)\n"
    assert list(device.double_closes) == [{1, 2}]


def test_the_emulated_multiplexer_releases_but_does_not_open():
    device = ScpiDevice(switch_spec(4, model="34980A"))
    assert device.receive(b"ROUT:CLOS (@1103)\nROUT:OPEN (@1103)\nROUT:CLOS? (@1101,1103)\n") == b"0,1\n"
    assert device.receive(b"SYST:ERR?\n").startswith(b"-")


def test_the_emulated_34970a_obeys_xoff():
    device = ScpiDevice(switch_spec(4, model="34970A"))
    assert device.receive(XOFF + b"*OPC?\n") == b""
    assert device.receive(XON) == b"1\r\n"
