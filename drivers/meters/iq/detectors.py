"""The power in complex samples: of one tone, or of the whole band. Full scale is 1."""

from __future__ import annotations

import math

import numpy as np

BLOCK_S = 1e-3
BLOCKS_PER_READING = 4
SEARCH_SHARE = 0.25
CLEAR_PEAK = 30  # times the median of the spectrum, which noise passes in one bin of 1e9
PADDING = 2
LOBE_BINS = 4 * PADDING  # half the width of the window's main lobe


class BandDetector:
    """Measures everything but DC, which is the receiver's own."""

    doubt: str | None = None

    def __init__(self, rate_hz: float) -> None:
        self.block = max(64, round(BLOCK_S * rate_hz))

    def amplitudes(self, blocks: np.ndarray) -> np.ndarray:
        """One for each row of `block` samples, to find steps by."""
        return blocks.std(axis=1)

    def power(self, samples: np.ndarray) -> float:
        return float(samples.astype(complex).var())


class ToneDetector:
    """Measures a tone at its exact frequency, which it follows, and remembers while the tone is too weak."""

    def __init__(self, rate_hz: float, tone_hz: float) -> None:
        self.block = max(64, round(BLOCK_S * rate_hz), math.ceil(4 * rate_hz / abs(tone_hz)))
        self.doubt: str | None = (
            f"no tone stands out within a quarter of {tone_hz:g} Hz. "
            "Check that the transmitter is on, and its frequency against tone_hz."
        )
        length = BLOCKS_PER_READING * self.block
        self._window, self._block_window = _window(length), _window(self.block)
        self._size = size = PADDING * length
        low, high = sorted(size * tone_hz / rate_hz * (1 + side * SEARCH_SHARE) for side in (-1, 1))
        self._bins = np.arange(math.floor(max(low, -size / 2)), math.ceil(min(high, size / 2)) + 1)
        self._cycles = tone_hz / rate_hz  # per sample
        self._spurs: np.ndarray | None = None  # the rest of the spectrum when the tone was found
        self._kernel = self._block_kernel()

    def amplitudes(self, blocks: np.ndarray) -> np.ndarray:
        """One for each row of `block` samples, to find steps by."""
        return np.abs(np.einsum("bn,n->b", blocks, self._kernel))

    def power(self, samples: np.ndarray) -> float:
        """|Σ w[n]·x[n]·exp(−2πj·f·n)|², of BLOCKS_PER_READING blocks."""
        weighted = self._window * (samples - np.sum(self._window * samples))
        self._follow(np.abs(np.fft.fft(weighted, self._size)) ** 2 + 1e-100)
        self._kernel = self._block_kernel()
        return float(abs(np.sum(weighted * _oscillator(self._cycles, len(samples)))) ** 2)

    def _block_kernel(self) -> np.ndarray:
        kernel = self._block_window * _oscillator(self._cycles, self.block)
        return (kernel - kernel.sum() * self._block_window).astype(np.complex64)  # blind to DC

    def _follow(self, spectrum: np.ndarray) -> None:
        band = spectrum[self._bins]
        # A narrow band holds little but the tone, so its own median is no measure of the noise.
        clear = CLEAR_PEAK * np.median(band if len(band) > 16 * LOBE_BINS else spectrum)
        near = np.abs(self._bins - self._cycles * self._size) <= LOBE_BINS
        peak = int(band.argmax())
        if self._spurs is None or (not near[peak] and band[peak] > 4 * self._spurs[peak]):
            if band[peak] > clear:  # the tone, for the first time or in a new place
                self._spurs, self.doubt = band * (np.abs(self._bins - self._bins[peak]) > LOBE_BINS), None
            elif self._spurs is not None:
                return
        else:
            peak = int((band * near).argmax())
            if band[peak] <= clear:
                return
        # The main lobe is close to a parabola in dB.
        left, top, right = np.log(spectrum[self._bins[peak] + np.arange(-1, 2)])
        shift = (
            (right - left) / (2 * (2 * top - left - right))
            if top > max(left, right)
            else 0.5 * np.sign(right - left)
        )
        self._cycles = float(self._bins[peak] + shift) / self._size


def _window(length: int) -> np.ndarray:
    """Blackman-Harris, whose side lobes are 92 dB down, with a sum of 1."""
    angle = 2 * np.pi * np.arange(length) / length
    window = 0.35875 - 0.48829 * np.cos(angle) + 0.14128 * np.cos(2 * angle) - 0.01168 * np.cos(3 * angle)
    return window / window.sum()


def _oscillator(cycles: float, length: int) -> np.ndarray:
    return np.exp(-2j * np.pi * cycles * np.arange(length))
