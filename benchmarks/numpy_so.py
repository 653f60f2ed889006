"""SO in plain NumPy, as a researcher would write it from the corrected paper. Narrowband G and H only."""

from __future__ import annotations

import numpy as np

from benchmarks.yardstick import Frame
from controller.model import Complex, Design, Indices, System, effective_rate

MOST_SWEEPS = 10
ROUNDS = 10


def solve(system: System, frame: Frame, seed: int = 0) -> Design:
    G = frame["G"].astype(np.complex128) / np.sqrt(system.noise_mw)
    H = frame["H"].astype(np.complex128)
    spread = H * np.sqrt(system.antenna_power_mw)
    start = np.random.default_rng(seed).integers(len(system.states), size=system.elements)
    codes = align_phases(G, spread, system.states, start)
    reflected = G * system.states[codes]
    antennas = select_greedy(reflected @ spread, system.rf_chains)
    selected = reflected[antennas] @ H
    precoders = water_fill(system, selected)
    return Design(codes, antennas, tuple(precoders), effective_rate(selected[None], precoders, 1.0))


def align_phases(G: Complex, H: Complex, states: Complex, start: Indices) -> Indices:
    """Maximise φᴴ Ĥ φ one element at a time, until a sweep changes nothing."""
    coupling = (G.conj().T @ G) * (H @ H.conj().T).T
    np.fill_diagonal(coupling, 0)
    codes, phases, conjugates = start.copy(), states[start], states.conj()
    for _ in range(MOST_SWEEPS):
        before = codes.copy()
        for m, row in enumerate(coupling):
            codes[m] = code = (conjugates * (row @ phases)).real.argmax()
            phases[m] = states[code]
        if np.array_equal(codes, before):
            break
    return codes


def select_greedy(rows: Complex, chains: int) -> Indices:
    """A full log-determinant for each candidate."""
    gram = np.eye(len(rows)) + rows @ rows.conj().T
    chosen: list[int] = []
    for _ in range(chains):
        trials = [[*chosen, n] for n in range(len(rows)) if n not in chosen]
        chosen = max(trials, key=lambda trial: np.linalg.slogdet(gram[trial][:, trial])[1])
    return np.array(chosen)


def water_fill(system: System, selected: Complex, rounds: int = ROUNDS) -> list[Complex]:
    """`selected` (T, U) is already divided by σ."""
    blocks = np.split(selected, np.cumsum([user.antennas for user in system.users])[:-1], axis=1)
    precoders = [np.eye(u.antennas, u.streams) * np.sqrt(u.power_mw / u.streams) + 0j for u in system.users]
    heard = [block @ precoder for block, precoder in zip(blocks, precoders, strict=True)]
    total = np.eye(len(selected)) + sum(a @ a.conj().T for a in heard)
    for _ in range(rounds):
        for k, (user, block) in enumerate(zip(system.users, blocks, strict=True)):
            others = total - heard[k] @ heard[k].conj().T
            gains, modes = np.linalg.eigh(block.conj().T @ np.linalg.solve(others, block))
            floors = 1 / np.maximum(gains[::-1][: user.streams], 1e-300)
            level = ((user.power_mw + floors.cumsum()) / np.arange(1, user.streams + 1)).min()
            precoders[k] = modes[:, ::-1][:, : user.streams] * np.sqrt(np.maximum(level - floors, 0))
            heard[k] = block @ precoders[k]
            total = others + heard[k] @ heard[k].conj().T
    return precoders
