import itertools
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.loop.relays import keep_on_chains
from tests.loop.rig import rig, state_of
from tests.support import lab_config, random_csi, rate_of

SYSTEM = lab_config(system={"rf_chains": 3}).build_system()
PICKS = st.permutations(range(5)).map(lambda order: order[:3])


@given(
    PICKS,
    st.lists(st.integers(-1, 4), min_size=3, max_size=3),
    st.lists(st.sets(st.integers(0, 4)), min_size=3, max_size=3),
    st.booleans(),
)
def test_no_other_order_moves_fewer_relays(antennas, held, others, banked):
    banks = tuple(tuple(bank | {antenna}) for bank, antenna in zip(others, antennas, strict=True))
    system = replace(SYSTEM, banks=banks if banked else None)

    def moves(order):
        return sum(new != old for new, old in zip(order, held, strict=True))

    ordered = keep_on_chains(system, antennas, tuple(held))
    assert sorted(ordered) == sorted(antennas) and system.can_select(tuple(ordered))
    assert moves(ordered) == min(moves(o) for o in itertools.permutations(antennas) if system.can_select(o))


@pytest.mark.parametrize("solver", ["anytime", "so", "pdd", "ao", "random"])
@pytest.mark.parametrize("policy", [{"min_gain": 1000}, {"min_hold_ms": 3_600_000}])
def test_a_declined_move_gives_a_design_for_the_antennas_held(policy, solver):
    with rig(switch=policy, loop={"solver": solver}) as lab:
        records = [lab.serve(lab.frame(seq)) for seq in range(6)]
        assert state_of(records[-1]) == lab.latched()
    assert [record["relay_operations"] for record in records] == [2, 0, 0, 0, 0, 0]
    for seq, record in enumerate(records):
        assert record["antennas"] == records[0]["antennas"]
        assert record["sum_rate"] == pytest.approx(rate_of(record, random_csi(seq)))


def test_a_gain_above_the_least_moves_only_the_relay_that_must():
    def heard_by(*antennas):
        csi = random_csi()
        csi["G"][[n for n in range(5) if n not in antennas]] *= 1e-3
        return csi

    with rig(switch={"min_gain": 1}) as lab:
        first = lab.serve(lab.frame(0, heard_by(1, 3)))
        second = lab.serve(lab.frame(1, heard_by(0, 3)))
    assert second["antennas"] == [0 if antenna == 1 else antenna for antenna in first["antennas"]]
    assert second["relay_operations"] == 1


def test_an_unchanged_selection_is_read_not_set_unless_the_switch_has_lost_it(monkeypatch):
    with rig() as lab:
        first, driver, sets = lab.serve(lab.frame(0)), lab.daemon.boards.switch.driver, []
        apply = driver.apply
        monkeypatch.setattr(driver, "apply", lambda state: sets.append(state) or apply(state))
        assert lab.serve(lab.frame(0))["status"] == "applied" and not sets
        lab.bench.boards["switch"].reboot()
        assert lab.serve(lab.frame(0))["status"] == "applied"
        assert len(sets) == 1 and lab.latched() == state_of(first)


def test_after_borrowing_an_antenna_stays_on_the_chain_that_the_borrower_left_it_on():
    with rig() as lab:
        swapped = lab.serve(lab.frame(0))["antennas"][::-1]
        with lab.loop.borrow():
            lab.daemon.bench.set((0,) * 8, tuple(swapped), "sounding")
            record = lab.serve(lab.frame(0))
    assert (record["antennas"], record["relay_operations"]) == (swapped, 0)
