"""From past frames to the channel as it will be. Where its checks fail, the frame stays as it is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from controller.estimation import rank_one
from controller.estimation.alignment import Arrays
from controller.estimation.frame_memory import FrameMemory
from controller.model import Channel, Complex, System

_LASTING = 0.3  # the correlation from frame to frame at which a cascade's residue is no noise
_WATCHED_ELEMENTS = 32
_FEWEST_PAIRS = 3  # of antennas: with fewer, an element's phase in G cannot be told from that in H
_VOTE = 0.4  # the weight of the newest frame in whether the cascade is rank one


class Predictor:
    """Takes the frames of one run, in order."""

    def __init__(self, system: System) -> None:
        antennas = [user.antennas for user in system.users]
        self._owners = np.repeat(np.eye(len(antennas), dtype=np.float32), antennas, axis=0)
        self._memory: FrameMemory | None = None
        self._rank_one_votes: float | None = None
        self._residue: Complex | None = None

    def predict(self, channel: Channel, time_s: float, lead_s: float) -> Channel:
        """The channel `lead_s` after this frame; the frame itself, if nothing better is known."""
        with np.errstate(all="ignore"):
            channel = self._cleaned(channel)
            arrays = _arrays(channel)
            shapes = {name: array.shape for name, array in arrays.items()}
            if not (self._memory and self._memory.shapes == shapes):
                self._memory = FrameMemory(shapes, self._owners)
            links = self._memory.add(arrays, time_s, lead_s)
        if links is None:
            return channel
        return replace(channel, G=links.get("G"), H=links.get("H"), C=links.get("C"), D=links.get("D"))

    def learn(self) -> None:
        """Do now, while there is time, what the next `predict` would begin with."""
        if self._memory:
            with np.errstate(all="ignore"):
                self._memory.learn()

    def _cleaned(self, channel: Channel) -> Channel:
        """As G and H where a cascade is rank one: they have less noise, and each ages more slowly."""
        if channel.C is None or channel.C[0, 0].size < _FEWEST_PAIRS:
            return channel
        parts, some = rank_one.split(channel.C), slice(_WATCHED_ELEMENTS)
        residue = channel.C[0, some] - rank_one.outer(parts.G[0, :, some], parts.H[0, some])
        vote = float(parts.is_rank_one and not self._lasts(residue, channel.C[0, some]))
        votes = vote if self._rank_one_votes is None else self._rank_one_votes
        self._rank_one_votes = votes + _VOTE * (vote - votes)
        if self._rank_one_votes < 0.5:
            return channel
        return replace(channel, G=np.ascontiguousarray(parts.G), H=np.ascontiguousarray(parts.H), C=None)

    def _lasts(self, residue: Complex, cascade: Complex) -> bool:
        """Whether what rank one leaves out was also in the last frame, as weak paths are and noise is not."""
        before, self._residue, size = self._residue, residue, np.linalg.norm(residue)
        if before is None or size < rank_one.EXACT**0.5 * np.linalg.norm(cascade):
            return False
        shared = np.abs((residue * before.conj()).sum(axis=(0, 1))).sum()
        return bool(shared > _LASTING * size * np.linalg.norm(before))


def in_form_of(given: Channel, predicted: Channel) -> Channel:
    """The prediction as G and H if the frame came so, and else as a cascade."""
    if given.C is not None and predicted.G is not None and predicted.H is not None:
        return replace(predicted, G=None, H=None, C=rank_one.outer(predicted.G, predicted.H))
    if given.C is None and predicted.C is not None:
        G, H, _ = rank_one.split(predicted.C)
        return replace(predicted, G=np.ascontiguousarray(G), H=np.ascontiguousarray(H), C=None)
    return predicted


def _arrays(channel: Channel) -> Arrays:
    """G and H, or the cascade where there are too few antennas to tell the two apart."""
    arrays = {name: array for name in "GHCD" if (array := getattr(channel, name)) is not None}
    if "G" in arrays and arrays["G"].shape[1] * arrays["H"].shape[2] < _FEWEST_PAIRS:
        return {"C": rank_one.outer(arrays.pop("G"), arrays.pop("H")), **arrays}
    return arrays
