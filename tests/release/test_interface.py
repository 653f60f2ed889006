"""Programs written against the release keep working. Later code may add, but not remove, change or demand."""

import pytest

from tests.release import observe


def breaks(released, today):
    """The lines that a program of the release could trip over."""
    owners = {line.partition(": ")[0] for line in released}
    lost = {line for line in released - today if ": requires " not in line and ": limit " not in line}
    new = {line for line in today - released if line.partition(": ")[0] in owners}
    demands = {line for line in new if ": requires " in line}
    return sorted(lost | demands | {line for line in new if ": limit " in line and _narrows(line, released)})


def _narrows(line, released):
    name, _, limit = line.rpartition(" ")
    before = [float(old.rpartition(" ")[2]) for old in released if old.startswith(f"{name} ")]
    upper = "max" in name.rpartition(" ")[2].lower()
    return not before or (float(limit) < max(before) if upper else float(limit) > min(before))


def released(part):
    return set((observe.FILES / f"{part.__name__}.txt").read_text().splitlines())


@pytest.mark.parametrize("part", observe.STATIC)
def test_names_flags_and_keys_stay(part):
    assert breaks(released(part), set(part())) == []


@pytest.mark.parametrize("part", observe.RUNS[:-1])
def test_messages_routes_and_metrics_stay(part, tmp_path):
    assert breaks(released(part), set(part(tmp_path))) == []


def test_only_additions_pass():
    before = {"f: takes a by name", "f: requires a", "k: limit maximum 8", "k: limit minimum 1"}
    wider = {"f: takes a by name", "f: takes b by name", "g: requires c", "k: limit maximum 9"}
    assert breaks(before, wider) == []
    assert breaks(before, before - {"f: takes a by name"}) == ["f: takes a by name"]
    for line in ("f: requires b", "k: limit maximum 7", "k: limit minimum 2", "k: limit maxItems 3"):
        assert breaks(before, before | {line}) == [line]
