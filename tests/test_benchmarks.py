import importlib

import pytest

from benchmarks.__main__ import NAMES


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_still_fits_the_code(name):
    if name == "anytime":
        pytest.importorskip("pymanopt")
    assert callable(importlib.import_module(f"benchmarks.{name}").main)
