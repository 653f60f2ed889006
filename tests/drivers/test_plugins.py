"""Plug-ins, found through the metadata that an installer writes."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest

from drivers.boards.native import NativeDriver
from drivers.errors import MismatchError
from drivers.registry import create_driver, driver_names
from sim.boards import EmulatedBoard
from tests.drivers.specs import RIS, SWITCH
from tests.support import ROOT, free_endpoint

EXAMPLE = ROOT / "examples" / "plugin"
CONFIG = """
system = { antennas = 2, rf_chains = 2, noise_dbm = -90.0 }
users = [{ antennas = 1, power_dbm = 0.0 }]
ris = { elements = 4, bits = 2, driver = "%s", port = "%s", timeout_ms = 2000 }
"""
METER_CONFIG = """
ris = { elements = 16, bits = 2, driver = "hexboard", port = "sim", timeout_ms = 2000 }
csi = { source = "power" }
meters = [{ driver = "dbmeter", port = "sim" }]
publish = { bind = "%s" }
"""


def register(site, package, groups):
    info = site / f"{package}-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "".join(f"[{group}]\n{name} = {to}\n" for group, each in groups.items() for name, to in each.items())
    )


@pytest.fixture
def site(tmp_path, monkeypatch):
    """The example, beside a plug-in that cannot be imported."""
    for module in EXAMPLE.glob("*.py"):
        shutil.copy(module, tmp_path)
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    register(tmp_path, "example", project["entry-points"])
    (tmp_path / "broken_board.py").write_text("import vendor_sdk")
    register(tmp_path, "faulty", {"risctl.ris_drivers": {"broken": "broken_board:Board"}})
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


def python(site, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(site)}
    command = [sys.executable, "-m", *arguments]
    return subprocess.run(command, cwd=site, env=environment, capture_output=True, text=True)


def test_the_examples_pass_their_contracts(site):
    done = python(site, "pytest", "-q", "test_hexboard.py", "test_dbmeter.py")
    assert done.returncode == 0, done.stdout
    assert "skipped" not in done.stdout


def test_the_command_line_finds_a_plug_in(site):
    with EmulatedBoard("hexboard", RIS) as board:
        (site / "lab.toml").write_text(CONFIG % ("hexboard", board.port))
        done = python(site, "risctl", "set", "-c", "lab.toml", "--codes", "3,0,1,2")
        assert done.returncode == 0, done.stderr
        assert board.latched == (3, 0, 1, 2)
    (site / "lab.toml").write_text(CONFIG % ("hexboard", "sim"))
    assert json.loads(python(site, "risctl", "get", "-c", "lab.toml", "--json").stdout)["codes"] == [0] * 4


def test_a_plug_in_meter_closes_the_loop_on_its_own_emulator(site):
    (site / "lab.toml").write_text(METER_CONFIG % free_endpoint())
    done = python(site, "risctl", "run", "-c", "lab.toml", "--once", "--jsonl")
    assert done.returncode == 0, done.stderr
    assert "dbmeter, reading" in done.stderr
    record = json.loads(done.stdout)
    assert (record["status"], record["emulated"]) == ("applied", True)


def test_the_command_line_explains_a_broken_plug_in(site):
    (site / "lab.toml").write_text(CONFIG % ("broken", "COM4"))
    done = python(site, "risctl", "get", "-c", "lab.toml")
    assert done.returncode == 2
    assert "vendor_sdk" in done.stderr and "faulty" in done.stderr and "Traceback" not in done.stderr


def test_names_cannot_be_taken_over_and_a_plug_in_must_be_a_driver(site):
    entries = {"native": "builtins:str", "hexboard": "builtins:str", "text": "builtins:str"}
    groups = {
        "risctl.ris_drivers": entries,
        "risctl.switch_drivers": {"Mine": "drivers.boards.native:NativeDriver"},
        "risctl.emulators": {"text": "builtins:str"},
    }
    register(site, "rival", groups)
    assert isinstance(create_driver("native", RIS), NativeDriver)
    assert isinstance(create_driver("mine", SWITCH), NativeDriver)
    assert "mine" not in driver_names("ris")
    with pytest.raises(MismatchError, match="example and rival"):
        create_driver("hexboard", RIS)
    with pytest.raises(MismatchError, match=r"no risctl\.Driver"):
        create_driver("text", RIS)
    with pytest.raises(MismatchError, match="lacks terminator"):
        EmulatedBoard("text", RIS)
