"""Whether a grid holds its reference, and at which delays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from app.numerics.types import Complexes, Floats
from app.slots.signals.base import Reference

_RANGE = 10 ** (-15 / 10)  # A weaker path need not fit in the prefix. The taper's side lobes are at -31 dB.
_ABOVE_FLOOR = 8  # Times the profile's median, which noise hardly reaches.
_NEARLY_ALL = 1 - 1e-6
_ALIKE = 0.9  # Where two symbols have one sequence, any other sequence would make them agree as well.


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

    A look is at the pilots of one antenna, port and symbol: how much of them a single path explains, or how much the
    same pilots of an earlier symbol do, which holds for any number of paths.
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
            evidence += _surprise(plain, energies, len(columns)).sum(axis=0)
            profile += tapered.sum(axis=0)
            looks += int(np.count_nonzero(energies))
    for earlier, later in _twins(grid, reference):
        energies = np.sum(abs(earlier) ** 2, axis=1) * np.sum(abs(later) ** 2, axis=1)
        evidence += _surprise(abs(np.vecdot(earlier, later)) ** 2, energies, earlier.shape[1]).sum()
        looks += int(np.count_nonzero(energies))
    padded = np.pad(profile, 1)
    is_peak = (profile >= padded[:-2]) & (profile >= padded[2:])
    least = min(max(_RANGE * profile.max(), _ABOVE_FLOOR * np.median(profile)), profile.max())
    strong = delays[is_peak & (profile >= least)]
    return Match(float(evidence.max()), max(looks, 1), int(strong[0]), int(strong[-1]))


def _surprise(explained: Floats, energies: Floats, count: int) -> Floats:
    """Where one direction holds the share x of `count` values, -(count - 1) log(1 - x) is exponential in noise."""
    return -(count - 1) * np.log1p(-np.minimum(explained / np.where(energies > 0, energies, 1), _NEARLY_ALL))


def _twins(grid: Complexes, reference: Reference) -> Iterator[tuple[Complexes, Complexes]]:
    """[antennas, pilots] channels of the first port on two symbols with the same subcarriers and unlike sequences."""
    last: dict[bytes, tuple[Complexes, Complexes]] = {}
    for symbol, values in zip(reference.pilot_symbols, reference.values[0], strict=True):
        columns = np.flatnonzero(values)
        sent, channel = values[columns], grid[:, symbol, columns] / values[columns]
        if len(columns) > 1 and (key := columns.tobytes()) in last:
            earlier_sent, earlier = last[key]
            if abs(np.vdot(earlier_sent, sent)) < _ALIKE * np.vdot(sent, sent).real:
                yield earlier, channel
        last[columns.tobytes()] = sent, channel


def weaker_edge(grid: Complexes, reference: Reference) -> float:
    """The power of the lowest or of the highest subcarrier in use, over the mean. A wrong offset leaves one empty."""
    is_used = reference.is_data.copy()
    is_used[reference.pilot_symbols] |= reference.values.any(axis=0)
    powers, counts = np.sum(abs(grid) ** 2 * is_used, axis=(0, 1)), is_used.sum(axis=0)
    powers = powers[counts > 0] / counts[counts > 0]
    return float(min(powers[0], powers[-1]) / (powers.mean() or 1))
