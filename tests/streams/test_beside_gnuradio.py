"""The manual's lines for one environment with both Debian's GNU Radio and risctl."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.streams.senders import SYSTEM_PYTHON
from tests.support import ROOT

pytestmark = [pytest.mark.senders, pytest.mark.timeout(1200)]

# A block written in Python passes NumPy's arrays through GNU Radio's compiled code.
BOTH = """
import numpy as np
from gnuradio import blocks, gr
import risctl

class Double(gr.sync_block):
    def __init__(self):
        super().__init__("double", [np.complex64], [np.complex64])

    def work(self, given, made):
        made[0][:] = 2 * given[0]
        return len(made[0])

graph, double, sink = gr.top_block(), Double(), blocks.vector_sink_c()
graph.connect(blocks.vector_source_c(np.array([1, 1j, -1, 1], np.complex64)), double, sink)
graph.run()
G = np.reshape(sink.data(), (1, 4))
design = risctl.solve(G, np.ones((4, 1)), rf_chains=1, bits=2, power_dbm=0, noise_dbm=0, solver="so")
print(design.sum_rate)
"""


def test_the_install_line_leaves_gnu_radio_working(tmp_path):
    page = (ROOT / "docs/streams.md").read_text(encoding="utf-8")
    (lines,) = re.findall(r"```sh\n([^`]*--system-site-packages[^`]*)```", page)
    path = f"{Path(SYSTEM_PYTHON).parent}:{os.environ['PATH']}"
    lines = lines.replace("~", str(tmp_path))
    subprocess.run(["bash", "-ec", lines], cwd=ROOT, env=os.environ | {"PATH": path}, check=True)
    (python,) = tmp_path.glob("*/bin/python")
    done = subprocess.run([python, "-c", BOTH], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert 2 ** float(done.stdout) == pytest.approx(1 + 8**2)  # four paths of amplitude 2, in phase
