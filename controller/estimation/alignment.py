"""Take out of estimates what changes no rate: each user's phase, and each element's scale between G and H.

Radios give these anew in every frame, which would ruin any filter over frames. `owners` is always
(U, users), with a 1 for each antenna of a user.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray]  # G and H, or C, and perhaps D, each with subcarriers in front

_TINY = 1e-30
_LEAK = 1.1  # a scale follows its prediction a little less than fully, or G and H would drift apart
_LOOSE_SCALE = 60.0  # the precision of a balanced scale, where predictions say little


def balancing(arrays: Arrays) -> dict[str, NDArray | float]:
    """A factor for each array, with which each element's G and H have the same RMS."""
    factors: dict[str, NDArray | float] = dict.fromkeys(arrays, 1.0)
    if "C" in arrays:
        return factors
    out, into = _element_powers(arrays)
    scales = ((into * arrays["G"].shape[1] + 1e-300) / (out * arrays["H"].shape[2] + 1e-300)) ** 0.25
    return factors | {"G": scales[:, None], "H": (1 / scales)[:, :, None]}


def turn_onto(arrays: Arrays, expected: Arrays, errors: Mapping[str, float], owners: NDArray) -> None:
    """Give a new frame, in place, the phases and scales that bring it nearest to what was expected.

    `errors` has the variance of each array's entries about that.
    """
    if "C" in arrays:
        by_antenna = (expected["C"] * arrays["C"].conj()).sum(axis=(1, 2)) / errors["C"]
    else:
        of_g = (expected["G"] * arrays["G"].conj()).sum(axis=1) / errors["G"]
        products = expected["H"] * arrays["H"].conj()
        by_antenna = (_phases(of_g)[:, None] @ products)[:, 0] / errors["H"]
    if "D" in arrays:
        by_antenna += (expected["D"] * arrays["D"].conj()).sum(axis=1) / errors["D"]
    users = _phases(by_antenna @ owners) @ owners.T
    if "D" in arrays:
        arrays["D"] *= users[:, None]
    if "C" in arrays:
        arrays["C"] *= users[:, None, None]
        return
    of_h = (products @ users.conj()[:, :, None])[:, :, 0] / errors["H"]
    out, into = _element_powers(expected)
    # What speaks for a larger G, and against.
    growth, fall = out / errors["G"] + np.abs(of_h), into / errors["H"] + np.abs(of_g)
    elements = _phases(of_g + of_h.conj()) * np.exp(
        2 * (growth - fall) / (_LEAK * (growth + fall) + _LOOSE_SCALE)
    )
    arrays["G"] *= elements[:, None]
    arrays["H"] *= (1 / elements)[:, :, None] @ users[:, None]


def realign(
    frames: Arrays, free: NDArray, precisions: NDArray, covariances: NDArray, owners: NDArray
) -> None:
    """Correct the `free` frames in place, now that later ones show their phases and scales better.

    `frames` has the frames in front of the subcarriers, and the (links, frames, frames) matrices are in its
    order. This is one Newton step on Σ xᴴ · precision · x, over every entry's course x through the frames.
    """
    pulls, curves, powers = {}, {}, {}
    for (name, array), precision, covariance in zip(frames.items(), precisions, covariances, strict=True):
        whitened = precision[free].astype(np.float32) @ array.reshape(len(array), -1).view(np.float32)
        pulls[name] = array[free].conj() * whitened.view(np.complex64).reshape(-1, *array.shape[1:])
        curves[name] = (precision * covariance)[np.ix_(free, free)] + np.eye(len(free))
        powers[name] = (array * array.conj()).real.mean(axis=0) / (covariance.diagonal().mean() + _TINY)

    of_users = [name for name in frames if name != "G"]
    summed = {name: tuple(range(1 - powers[name].ndim, -1)) for name in of_users}
    main = of_users[0]
    pull = sum(pulls[name].imag.sum(axis=summed[name]) for name in of_users) @ owners
    # A direct path only stiffens what the surface's paths say.
    stiffness = sum(
        powers[name].sum(axis=summed[name]) * curves[name].max() / curves[main].max() for name in of_users
    )
    turns = np.tensordot(np.linalg.inv(curves[main]), pull / (stiffness @ owners + _TINY), 1)
    users = np.exp(-1j * turns.clip(-1, 1)) @ owners.T
    for name in of_users:
        frames[name][free] *= np.expand_dims(users, summed[name])
    if "G" not in frames:
        return
    antennas, width = frames["G"].shape[2], frames["H"].shape[3]
    power = (powers["G"].sum(axis=1) + powers["H"].sum(axis=2)) / (antennas + width) + _TINY
    pull = (pulls["G"].sum(axis=2) - pulls["H"].sum(axis=3)) / power - (antennas - width)
    curve = antennas * curves["G"] + width * curves["H"]
    steps = np.tensordot(np.linalg.inv(curve), -pull, 1)
    elements = np.exp(steps / np.maximum(np.abs(steps), 1))
    frames["G"][free] *= elements[:, :, None]
    frames["H"][free] /= elements[:, :, :, None]


def _element_powers(arrays: Arrays) -> tuple[NDArray, NDArray]:
    """(S, M) each element's power in G and in H. As reals, a large frame needs no temporary copy."""
    G, H = (arrays[name].view(arrays[name].real.dtype) for name in "GH")
    parts = np.einsum("snm,snm->sm", G, G)
    return parts[:, ::2] + parts[:, 1::2], np.einsum("smu,smu->sm", H, H)


def _phases(values: NDArray) -> NDArray:
    values = values + _TINY
    return values / np.abs(values)
