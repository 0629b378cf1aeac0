"""Whether a grid holds its reference, and at which delays."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from app.numerics.types import Complexes
from app.slots.signals.base import Reference

_RANGE = 10 ** (-15 / 10)  # A weaker path need not fit in the prefix. The taper's side lobes are at -31 dB.
_ABOVE_FLOOR = 8  # Times the profile's median, which noise hardly reaches.
_NEARLY_ALL = 1 - 1e-6


class Match(NamedTuple):
    """Delays are in samples."""

    evidence: float  # In noise alone, at any one delay, it has a gamma distribution of shape `looks`.
    looks: int
    earliest: int  # Of the strong paths.
    latest: int

    def is_beyond(self, chance: float) -> bool:
        """Whether noise would give as much evidence less often than that."""
        return self.evidence > gammainccinv(self.looks, chance)


def match(grid: Complexes, reference: Reference, size: int, reach: int) -> Match:
    """Among the delays within `reach` samples either way, for an FFT of `size`.

    A look is the n pilots of one antenna, port and symbol. Where a single path explains the share x of their energy,
    -(n - 1) log(1 - x) is exponential in noise, whatever its level.
    """
    delays = np.arange(-reach, reach + 1)
    evidence, profile, looks = np.zeros(len(delays)), np.zeros(len(delays)), 0
    for values in reference.values:
        for symbol, sent in zip(reference.pilot_symbols, values, strict=True):
            if len(columns := np.flatnonzero(sent)) < 2:
                continue
            channel = grid[:, symbol, columns] / sent[columns]
            energies = len(columns) * np.sum(abs(channel) ** 2, axis=1, keepdims=True)
            bins = np.zeros((2, len(grid), size), complex)
            bins[..., reference.subcarriers[columns]] = channel, channel * np.hanning(len(columns) + 2)[1:-1]
            plain, tapered = abs(fft.ifft(bins, norm="forward")[..., delays]) ** 2
            shares = np.minimum(plain / np.where(energies > 0, energies, 1), _NEARLY_ALL)
            evidence -= (len(columns) - 1) * np.log1p(-shares).sum(axis=0)
            profile += tapered.sum(axis=0)
            looks += int(np.count_nonzero(energies))
    padded = np.pad(profile, 1)
    is_peak = (profile >= padded[:-2]) & (profile >= padded[2:])
    least = min(max(_RANGE * profile.max(), _ABOVE_FLOOR * np.median(profile)), profile.max())
    strong = delays[is_peak & (profile >= least)]
    return Match(float(evidence.max()), max(looks, 1), int(strong[0]), int(strong[-1]))
