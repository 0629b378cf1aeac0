"""Time samples that are read piece by piece."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from app.numerics.types import Complexes

_LARGEST_FACTOR = 4096  # Of resampling. Any ratio of rates is then met to within a part in ten million, as a rule.
_ZERO_CROSSINGS, _KAISER_BETA = 48, 9.0  # Flat to 94 % of the band, and 90 dB down outside it.


@dataclass(frozen=True)
class Recording:
    rate_hz: float
    count: int  # Of samples on each antenna.
    antennas: int
    carrier_hz: float | None
    fetch: Callable[[int, int], Complexes]  # From the first sample and a count, inside the recording.

    def read(self, first: int, count: int) -> Complexes:
        """[antennas, count], with zeros outside the recording and in the place of what is no number."""
        samples = np.zeros((self.antennas, count), complex)
        start, stop = max(first, 0), min(first + count, self.count)
        if start < stop:
            with np.errstate(invalid="ignore"):
                samples[:, start - first : stop - first] = self.fetch(start, stop - start)
            samples[~np.isfinite(samples)] = 0
        return samples

    def with_whole_symbols(self, spacing_hz: float) -> "Recording":
        """Resampled, if need be, so that a symbol is a whole number of samples. The noise's density stays."""
        size = self.rate_hz / spacing_hz
        if math.isclose(size, round(size), rel_tol=1e-6):
            return self
        from scipy.signal import firwin, resample_poly  # Slow to import, and few files need it.

        ratio = Fraction(128 * math.ceil(size / 128) / size).limit_denominator(_LARGEST_FACTOR)
        up, down = ratio.numerator, ratio.denominator
        taps = firwin(2 * _ZERO_CROSSINGS * up + 1, 1 / up, window=("kaiser", _KAISER_BETA)) / math.sqrt(ratio)
        margin = -(-_ZERO_CROSSINGS // down)  # In runs of `down` samples in, and `up` out.

        def fetch(first: int, count: int) -> Complexes:
            run = first // up - margin
            piece = self.read(run * down, (-(-(first + count) // up) + margin - run) * down)
            return resample_poly(piece, up, down, axis=1, window=taps)[:, first - run * up :][:, :count]

        return replace(self, rate_hz=float(self.rate_hz * ratio), count=int(self.count * ratio), fetch=fetch)
