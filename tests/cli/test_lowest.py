"""Every command runs on the lowest versions that we declare, with the newest of what those pull in."""

import subprocess
import sys
import tomllib
import venv
from contextlib import contextmanager
from subprocess import PIPE, STDOUT

import pytest
import typer.main
from scipy.io import savemat

from risctl.cli.app import app
from tests.faults.test_soak import only_slow
from tests.meters.test_bench import one_link, written
from tests.support import ROOT, free_endpoint, random_csi, write_lab

pytestmark = [pytest.mark.lowest, pytest.mark.timeout(1200)]

ON_CSI = [
    "inspect csi.h5 -c lab.toml",
    "solve csi.mat --out designs.mat",
    "replay csi.mat --record run.risrec",
    "export run.risrec run.npz",
    "report run.risrec --out run.html",
    "sweep csi.h5 -c lab.toml --vary system.noise_dbm=-10,0 --solver so --workers 1 --out sweep",
    "set --codes 0x1bf4",
    "get --json",
    "walk --seconds 0.01",
    "keys",
]
ON_A_METER = [
    "doctor",
    "run --once",
    "measure --random 64 --out readings.csv",
    "fit readings.csv",
]
ALONE = ["init", "demo --intervals 5 --solver so --web --web-port 0", "soak --updates 1000"]


def test_each_command_runs_on_the_lowest_versions(tmp_path):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(">=" in requirement for requirement in declared)
    lowest = [requirement.replace(">=", "==") for requirement in declared]
    venv.create(tmp_path / "env")
    programs = tmp_path / "env" / "bin"
    pip = [sys.executable, "-m", "pip", "--python", programs / "python"]
    subprocess.run([*pip, "install", "-q", "--no-compile", ROOT, *lowest], check=True)

    def run(line, folder, status=0):
        command = [programs / "risctl", *line.split()]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=240)
        assert done.returncode == status or only_slow(done), f"{line}\n{done.stderr}"
        assert "Traceback" not in done.stderr, f"{line}\n{done.stderr}"
        assert "Warning:" not in done.stderr, f"{line}\n{done.stderr}"

    @contextmanager
    def running(line, folder, until):
        command = [programs / "risctl", *line.split()]
        with subprocess.Popen(command, cwd=folder, stdout=PIPE, stderr=STDOUT, text=True) as process:
            try:
                assert any(until in printed for printed in process.stdout), line
                yield
            finally:
                process.terminate()
                assert "Traceback" not in process.communicate()[0], line

    for folder in (on_csi := tmp_path / "csi", on_a_meter := tmp_path / "meter", alone := tmp_path / "alone"):
        folder.mkdir()
    write_lab(on_csi, csi={"connect": free_endpoint()}, publish={"bind": free_endpoint()})
    savemat(on_csi / "csi.mat", random_csi(frames=(2,)))
    written(on_a_meter, one_link("vna", ris={"group": [4, 4]}))
    with (
        running("sim", on_csi, until="ready"),
        running("run -c bench.toml --jsonl --save-csi csi.h5", on_csi, until='"applied"'),
    ):
        pass
    for folder, lines in ((on_csi, ON_CSI), (on_a_meter, ON_A_METER), (alone, ALONE)):
        for line in lines:
            run(line, folder)
    for line, status in (("--help", 0), ("solve --help", 0), ("solve", 2)):
        run(line, alone, status)
    assert {line.split()[0] for line in [*ON_CSI, *ON_A_METER, *ALONE, "sim"]} == set(
        typer.main.get_command(app).commands
    )
