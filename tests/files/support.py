import numpy as np
import pytest
from scipy.io import savemat

from controller.errors import InputError
from controller.files import open_frames
from controller.model import System, User, ideal_states, milliwatts


def make_system(antennas=3, elements=5, users=(2, 2), power_dbm=20.0):
    people = tuple(User(count, count, milliwatts(power_dbm)) for count in users)
    return System(antennas, min(antennas, 3), elements, people, milliwatts(-90), ideal_states(1))


SYSTEM = make_system()


def gains(*shape):
    rng = np.random.default_rng(shape)
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def save(path, compress=False, **variables):
    if path.suffix == ".mat":
        savemat(path, variables, do_compression=compress)
    else:
        (np.savez_compressed if compress else np.savez)(path, **variables)
    return path


def cells(values, axes=1):
    """A cell array whose cells are the first axes of `values`."""
    grid = np.empty(np.shape(values)[:axes] if axes > 1 else len(values), object)
    for index in np.ndindex(grid.shape):
        grid[index] = values[index if axes > 1 else index[0]]
    return grid


def read(paths, system=SYSTEM, maps=(), direct=None, **options):
    """Each array with all its frames stacked."""
    with open_frames(paths, system, maps, direct, **options) as frames:
        return {name: np.stack([frame[name] for frame in frames]) for name in frames[0]}


def assert_same(found, **expected):
    assert found.keys() == expected.keys()
    for name, array in expected.items():
        assert found[name].shape == array.shape
        np.testing.assert_array_equal(found[name], array)


def refusal(paths, system=SYSTEM, maps=(), direct=None):
    with pytest.raises(InputError) as caught:
        open_frames(paths, system, maps, direct)
    return str(caught.value)
