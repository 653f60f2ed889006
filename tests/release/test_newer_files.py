"""A file from a later risctl is refused, where it could otherwise be misread."""

import json
import shutil

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import risctl
from tests import support
from tests.release.observe import FILES, FRAMES, csi

REFUSAL = "of version 2, and this risctl reads 1. Upgrade risctl."
SAVERS = {"csi.npz": lambda path, arrays: np.savez(path, **arrays), "csi.mat": savemat}


def test_newer_saved_csi_is_refused(tmp_path):
    path = shutil.copy(FILES / "csi.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["risctl_csi_version"] = 2
    with pytest.raises(risctl.InputError, match=REFUSAL):
        next(risctl.read(path))
    done = support.risctl("inspect", path)
    assert done.returncode == 2 and REFUSAL in done.stderr


@pytest.mark.parametrize("name", SAVERS)
def test_a_newer_export_is_refused_but_not_a_labs_own_version(name, tmp_path):
    path, save = tmp_path / name, SAVERS[name]
    with np.load(FILES / "export.npz") as exported:
        save(path, dict(exported))
        assert len(list(risctl.read(path))) == FRAMES
        save(path, {**exported, "version": 2})
    with pytest.raises(risctl.InputError, match=REFUSAL):
        next(risctl.read(path))
    save(path, {**csi(0), "version": 2})
    np.testing.assert_equal(list(risctl.read(path)), [csi(0)])


def test_a_newer_state_of_the_boards_is_refused(tmp_path):
    path = tmp_path / "held.json"
    path.write_text(json.dumps({"v": 2, "codes": [1] * 8}))
    done = support.risctl("set", "-c", FILES / "lab.toml", "--codes", path)
    assert done.returncode == 2 and REFUSAL in done.stderr
