"""Whether a grid holds its reference, and at which delays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from app.numerics.types import Complexes, Floats
from app.phy.signals.base import Reference

_RANGE = 10 ** (-15 / 10)  # A weaker path need not fit in the prefix. The taper's side lobes are at -31 dB.
_ABOVE_FLOOR = 8  # Times the profile's median, which noise hardly reaches.
_NEARLY_ALL = 1 - 1e-6
# A hopping sequence often comes again in one symbol of another slot, so nearly all symbols must have a part in a match.
_MOST_LOST, _LEAST_PART = 0.34, 0.05
_FEW_PILOTS, _PLAUSIBLE = 48, 1e-5
_ALIKE = 0.9  # Where two symbols have one sequence, any other sequence would make them agree as well.


class Match(NamedTuple):
    """Delays are in samples."""

    evidence: float  # In noise alone, at any one delay, it has a gamma distribution of shape `looks`.
    looks: int
    score: float  # Of two starts or offsets, the right one has the higher.
    earliest: int  # Of the strong paths.
    latest: int

    def is_beyond(self, chance: float) -> bool:
        """Whether noise would give as much evidence less often than that."""
        return self.evidence > gammainccinv(self.looks, chance)


def match(grid: Complexes, reference: Reference, size: int, reach: int) -> Match:
    """Among the delays within `reach` samples either way, for an FFT of `size`.

    A look is at the pilots of one port and symbol: how much of them a single path explains. The antennas are pooled,
    since another sequence is noise that they all share. Few pilots tell too little that way on many paths, so then
    it also counts how much the same pilots of an earlier symbol explain.
    """
    delays = np.arange(-reach, reach + 1)
    by_symbol, profile, looks = np.zeros((len(reference.pilot_symbols), len(delays))), np.zeros(len(delays)), 0
    held = 0.0
    for values in reference.values:
        for evidence, symbol, sent in zip(by_symbol, reference.pilot_symbols, values, strict=True):
            if len(columns := np.flatnonzero(sent)) < 2:
                continue
            channel = grid[:, symbol, columns] / sent[columns]
            bins = np.zeros((2, len(grid), size), complex)
            bins[..., reference.subcarriers[columns]] = channel, channel * np.hanning(len(columns) + 2)[1:-1]
            plain, tapered = np.sum(abs(fft.ifft(bins, norm="forward")[..., delays]) ** 2, axis=1)
            evidence += _surprise(plain / (len(columns) * np.sum(abs(channel) ** 2) or 1), len(columns))
            profile, held = profile + tapered, held + plain.sum()
            looks += 1
    evidence = by_symbol.sum(axis=0)
    at_best = by_symbol[:, evidence.argmax()]
    evidence *= np.quantile(at_best, _MOST_LOST, method="lower") > _LEAST_PART * at_best.max()
    # Alone, that would not do: two Gold sequences can differ from the reference's in the same way.
    for earlier, later in _twins(grid, reference) if evidence.max() > gammainccinv(looks, _PLAUSIBLE) else ():
        energy = np.sum(abs(earlier) ** 2, axis=1) @ np.sum(abs(later) ** 2, axis=1)
        evidence += _surprise(np.sum(abs(np.vecdot(earlier, later)) ** 2) / (energy or 1), earlier.shape[1])
        looks += 1
    padded = np.pad(profile, 1)
    is_peak = (profile >= padded[:-2]) & (profile >= padded[2:])
    least = min(max(_RANGE * profile.max(), _ABOVE_FLOOR * np.median(profile)), profile.max())
    strong = delays[is_peak & (profile >= least)]
    # The energy at all these delays counts every path, but a wrong start would fill it up with data beside the pilots.
    score = evidence.max() if reference.is_data[reference.pilot_symbols].any() else held
    return Match(float(evidence.max()), looks, float(score), int(strong[0]), int(strong[-1]))


def _surprise(shares: Floats, count: int) -> Floats:
    """Where one direction holds the share x of `count` values, -(count - 1) log(1 - x) is exponential in noise."""
    return -(count - 1) * np.log1p(-np.minimum(shares, _NEARLY_ALL))


def _twins(grid: Complexes, reference: Reference) -> Iterator[tuple[Complexes, Complexes]]:
    """[antennas, pilots] channels of the first port on two symbols with the same subcarriers and unlike sequences."""
    last: dict[bytes, tuple[Complexes, Complexes]] = {}
    for symbol, values in zip(reference.pilot_symbols, reference.values[0], strict=True):
        columns = np.flatnonzero(values)
        sent, channel = values[columns], grid[:, symbol, columns] / values[columns]
        if 1 < len(columns) <= _FEW_PILOTS and (key := columns.tobytes()) in last:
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
