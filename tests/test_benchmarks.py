import importlib

import pytest

from benchmarks import loop
from benchmarks.__main__ import NAMES


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_still_fits_the_code(name):
    if name in ("anytime", "ofdm"):
        pytest.importorskip("pymanopt")
    assert callable(importlib.import_module(f"benchmarks.{name}").main)


@pytest.mark.parametrize("slow", [None, "risctl", "recording and metrics", "the page open"])
def test_the_loop_benchmark_fails_on_each_miss(slow, monkeypatch):
    def race(starters):
        return {name: (2.1 if name == slow else 1.0, 3.0) for name in starters}

    monkeypatch.setattr(loop, "race", race)
    assert loop.main() == (1 if slow else 0)
