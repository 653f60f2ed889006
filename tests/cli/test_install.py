import subprocess
import sys
import venv

import pytest

from tests.support import ROOT

pytestmark = [pytest.mark.install, pytest.mark.timeout(1200)]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_outside_the_checkout(tmp_path, source):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run(
            [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True
        )
        (requirement,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env", with_pip=True)
    programs = tmp_path / "env" / "bin"
    subprocess.run([programs / "pip", "install", "-q", requirement], check=True)
    demo = [programs / "risctl", "demo", "--intervals", "5"]
    first, second = (subprocess.run(demo, cwd=tmp_path, capture_output=True, text=True) for _ in range(2))
    assert (first.returncode, second.returncode) == (0, 0), first.stderr
    assert "mean sum rate" in first.stdout
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr
