"""Send a frame through paths: what the receiver sees before noise."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from app.numerics.delay.synthesis import steering
from app.numerics.types import Complexes, Floats
from app.numerics.walsh import walsh_hadamard
from app.phy.layouts.base import Comb, Layout
from app.phy.layouts.wht import WalshLayout

_BLOCK_VALUES = 1 << 18  # Bounds the scratch memory.
_QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)


@dataclass(frozen=True)
class Paths:
    """The channel during one frame."""

    toa_s: Floats  # [antennas, paths], or [1, paths] if the antennas share them.
    amplitudes: Complexes  # [antennas, paths]

    def response(self, frequencies_hz: Floats) -> Complexes:
        """[antennas, frequencies] Σₖ cₖ exp(-2jπ f tₖ)."""
        result = np.empty((len(self.amplitudes), len(frequencies_hz)), complex)
        block = _BLOCK_VALUES // self.toa_s.size + 1
        for start in range(0, len(frequencies_hz), block):
            vectors = steering(frequencies_hz[start : start + block], self.toa_s)
            result[:, start : start + block] = np.einsum("fpk,pk->pf", vectors, self.amplitudes)
        return result


def sent_count(layout: Layout, pilots: int) -> int:
    """The coefficients of a frame that go through the channel: the pilots, and the data on other Walsh codes."""
    return layout.size if isinstance(layout, WalshLayout) else pilots


def received(layout: Layout, comb: Comb, reference: Complexes, paths: Paths, rng: np.random.Generator) -> Complexes:
    """[antennas, pilots] coefficients, for [pilots] sent. `rng` draws the data, if the layout carries any."""
    if not isinstance(layout, WalshLayout):
        response = paths.response(layout.offsets_hz(comb.subcarriers, comb.spacing_hz))
        return layout.from_subcarriers(layout.to_subcarriers(reference) * response)
    # The whole frame is sent, and not through the layout's map, so that a leak between codes would show.
    codes = layout.pilot_codes(len(reference))
    symbols = rng.choice(_QPSK, layout.size) * np.sqrt(np.mean(abs(reference) ** 2))
    symbols[codes] = reference
    response = paths.response(fft.fftfreq(layout.size, 1 / layout.chip_rate_hz))
    return walsh_hadamard(fft.ifft(fft.fft(walsh_hadamard(symbols)) * response))[:, codes]


def through_radio(layout: Layout, comb: Comb, calibration: Complexes, coefficients: Complexes) -> Complexes:
    """[antennas, pilots] coefficients behind a radio whose response is a request's `calibration`."""
    if layout.is_transformed:
        calibration = calibration[:, comb.subcarriers.argsort().argsort()]
    return layout.from_subcarriers(layout.to_subcarriers(coefficients) * calibration)
