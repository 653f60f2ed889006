"""Small systems of every form, and plain NumPy statements of what the kernels compute."""

import itertools

import numpy as np

from controller.model import System, User, check_channel, ideal_states, sum_rate
from controller.solvers.problem import normalise

UNEQUAL = (User(3, 2, 2.0), User(1, 1, 0.5), User(2, 2, 1.0))
LOSSY = np.array([1.0, 0.4 * np.exp(1.6j), 0.7 * np.exp(3j), 0.1j])
OVERLAPPING = ((0, 1, 2), (0, 1), (1, 4, 5))

FORMS = {
    "paper": {},
    "direct path": {"direct": True},
    "full-rank cascade": {"form": "cascade", "direct": True},
    "wideband": {"subcarriers": (3,), "direct": True},
    "wideband cascade": {"subcarriers": (2,), "form": "cascade", "states": LOSSY},
    "state table": {"states": LOSSY},
    "banks": {"banks": OVERLAPPING},
    "few streams at 80 dB": {"users": (User(2, 1, 1.0), User(1, 1, 3.0)), "snr_db": 80},
    "rank one at 80 dB": {"form": "line of sight", "snr_db": 80},
    "-40 dB": {"snr_db": -40},
}
DEGENERATE = {
    "zero": {"snr_db": -np.inf},
    "zero cascade": {"snr_db": -np.inf, "form": "cascade", "banks": OVERLAPPING},
    "-300 dB": {"snr_db": -300},
    "one chain": {"chains": 1},
    "every antenna": {"chains": 6},
    "one element": {"elements": 1, "snr_db": 80},
    "all ones": {"elements": 1, "antennas": 1, "chains": 1, "users": (User(1, 1, 1.0),)},
    "eight bits": {"states": ideal_states(8)},
}


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def make(
    seed=0,
    *,
    form="hops",
    direct=False,
    subcarriers=(),
    snr_db=10,
    antennas=6,
    chains=3,
    elements=7,
    users=UNEQUAL,
    states=None,
    banks=None,
):
    """A system and a checked frame."""
    rng = np.random.default_rng(seed)
    system = System(
        antennas, chains, elements, users, 1e-9, ideal_states(2) if states is None else states, banks
    )
    gain = 10 ** (snr_db / 20) * np.sqrt(system.noise_mw / elements)
    arrays = {name: gaussian(rng, *subcarriers, *shape) for name, shape in system.shapes.items()}
    if form == "line of sight":
        arrays["G"] = arrays["G"][..., :1] * arrays["G"][..., :1, :]
    names = ("C" if form == "cascade" else "GH") + "D" * direct
    return system, check_channel(system, {n: arrays[n] * (1 if n == "G" else gain) for n in names})


def selections(system):
    """Every feasible set of antennas."""
    banks = system.banks or [range(system.antennas)] * system.rf_chains
    return {frozenset(pick) for pick in itertools.product(*banks) if len(set(pick)) == len(pick)}


def nats(rows):
    """The mean of ln det(I + A Aᴴ) over a stack of A."""
    return np.log1p(np.linalg.svd(rows, compute_uv=False) ** 2).sum(axis=-1).mean()


def full_channel(problem, codes):
    coefficients = problem.states[codes]
    if problem.cascade.size:
        return problem.direct + np.einsum("m,smnu->snu", coefficients, problem.cascade)
    return problem.direct + np.einsum("m,smn,smu->snu", coefficients, problem.g, problem.h)


def blocks(problem):
    users, streams = (itertools.pairwise(o) for o in (problem.user_offsets, problem.stream_offsets))
    return [(slice(*rows), slice(*columns)) for rows, columns in zip(users, streams, strict=True)]


def random_start(system, channel, seed=0):
    """The problem, and random feasible codes, antennas and precoders."""
    rng = np.random.default_rng(seed)
    problem = normalise(system, channel)
    precoders = problem.even_precoders()
    for rows, columns in blocks(problem):
        block = gaussian(rng, *precoders[:, rows, columns].shape)
        precoders[:, rows, columns] = block / np.linalg.norm(block, axis=(1, 2), keepdims=True)
    antennas = rng.permutation(system.antennas)[: system.rf_chains]
    while not problem.reach[np.arange(system.rf_chains), antennas].all():
        antennas = rng.permutation(system.antennas)[: system.rf_chains]
    return problem, rng.integers(len(system.states), size=system.elements), antennas, precoders


def assert_valid(system, channel, design):
    assert design.codes.shape == (system.elements,)
    assert set(design.codes) <= set(range(len(system.states)))
    assert len(set(design.antennas)) == len(design.antennas) == system.rf_chains
    banks = system.banks or [range(system.antennas)] * system.rf_chains
    assert all(antenna in bank for antenna, bank in zip(design.antennas, banks, strict=True))
    for user, precoder in zip(system.users, design.precoders, strict=True):
        assert precoder.shape == (channel.subcarriers,) * channel.wideband + (user.antennas, user.streams)
        assert np.all(np.sum(np.abs(precoder) ** 2, axis=(-2, -1)) <= user.power_mw)
    exact = sum_rate(system, channel, design.codes, design.antennas, design.precoders)
    assert abs(design.sum_rate - exact) <= 1e-9 * exact
