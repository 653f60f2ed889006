"""A solver of your own. Try: risctl sweep --solver examples/my_solver.py:design --out compared"""

import numpy as np


def design(frame, system):
    """Turn each element in turn to the state that gives the most received power."""
    cascade = frame["C"] if "C" in frame else np.einsum("...nm,...mu->...mnu", frame["G"], frame["H"])
    paths = np.moveaxis(cascade, -3, 0)  # one for each element, with or without subcarriers
    states, codes = system.states, np.zeros(system.elements, int)
    channel = frame.get("D", 0) + states[0] * paths.sum(axis=0)
    for _ in range(3):
        for element, path in enumerate(paths):
            rest = channel - states[codes[element]] * path
            gains = 2 * (states * np.vdot(rest, path)).real + abs(states) ** 2 * np.vdot(path, path).real
            codes[element] = np.argmax(gains)
            channel = rest + states[codes[element]] * path
    return {"codes": codes}  # risctl adds the antennas and the precoders
