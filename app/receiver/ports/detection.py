"""Port detection by a matched filter over delay: which ports are there, and where their energy lies."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from app.numerics.delay.transform import Transform, to_delays
from app.numerics.floors import TINY
from app.numerics.kernels.cache import remember
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.phy.cdm_groups import CdmGroup, groups_of, runs_of
from app.signal_model.pilots import PilotPattern, Ports, Window

_FALSE_PEAK_RATE = 1e-4
_MOST_ANTENNAS = 8  # The loudest. More would find little more.
_LEAK_MARGIN = 3.0  # The side lobes of several paths add up in amplitude.
LEAK_IN_TIME = 0.005  # Through a cover over two symbols, from an offset of 2 % of the spacing.
_FLOOR_SIGMAS = 2.0  # Allowed for the error of the floor, which is a median.
_ROUNDING = 1e-10  # Of a spectrum's peak.
_EARLY_SHARE = 1 / 3  # Of the room beyond the window, which lies before it. Most paths out there are late.
# An instant lacks the reference if it has a small share of the best one's energy, and a floor that rose in its place.
_SMALL_SHARE, _RISEN_FLOOR = 0.03, 1.3
_NO_SHARE = 1e-4  # One fade in 10,000 is so deep.


class Peaks(NamedTuple):
    """Of one port."""

    strength: float  # Its highest peak over the threshold of detection, or 0 if that is only another port's leak.
    delays_s: Floats  # [peaks] the highest, and those outside the window.
    energies: Floats  # [peaks], over the noise.


class Detection(NamedTuple):
    peaks: dict[int, Peaks]
    is_foreign: Booleans  # [pilot symbols] those that lack the reference, though others hold it.


class _MatchedFilter(NamedTuple):
    """For one group."""

    elements: Integers  # [symbols, columns]
    filters: Complexes  # [ports, symbols, columns]: matched, tapered, and passing unit noise in each instant.
    starts: Integers  # [instants] among the symbols.
    transform: Transform  # To all the delays that the group's pilots tell apart.
    bin_s: float
    leaks: Floats  # [ports, ports, bins] the most that the second's peak adds to the first's spectrum, by lag.
    independent_bins: float


def search_range_s(window_s: Window, room_s: float) -> Window:
    """Where a port's energy is looked for."""
    spare_s = max(room_s - (window_s[1] - window_s[0]), 0)
    return window_s[0] - _EARLY_SHARE * spare_s, window_s[1] + (1 - _EARLY_SHARE) * spare_s


def hann_over_runs(subcarriers: Integers) -> Floats:
    """[subcarriers] a taper that falls to nothing at every edge of the allocation."""
    taper = np.ones(len(subcarriers))
    for run in runs_of(subcarriers):
        if len(run) > 1:
            own = subcarriers[run]
            taper[run] = np.cos(np.pi * (own - (own[0] + own[-1]) / 2) / np.ptp(own) * (1 - 1 / len(run))) ** 2
    return taper


def detect_ports(pattern: PilotPattern, ports: Ports, received: Complexes, window_s: Window) -> Detection:
    """Of [antennas, elements] descrambled values, with the window in which the ports are expected."""
    if len(received) > _MOST_ANTENNAS:
        received = received[np.argsort(-np.vecdot(received, received).real)[:_MOST_ANTENNAS]]
    peaks: dict[int, Peaks] = {}
    is_foreign = np.zeros(len(pattern.times_s), bool)
    for group in groups_of(pattern, ports):
        bank = remember(("matched filter", pattern.key, group.ports), partial(_matched_filter, pattern, group))
        matched = np.add.reduceat(received.take(bank.elements, axis=1)[:, None] * bank.filters, bank.starts, axis=2)
        rows = np.ascontiguousarray(matched.reshape(-1, matched.shape[-1]))
        parts = to_delays(bank.transform, rows).reshape(*matched.shape[:3], 2, -1)
        spectra = parts[..., 0, :] ** 2 + parts[..., 1, :] ** 2
        floors = np.median(spectra[:, 0], axis=2) / math.log(2) + _ROUNDING * spectra.max(axis=(1, 2, 3))[:, None]
        floors = np.maximum(floors, TINY)
        first, last = (round(edge_s / bank.bin_s) for edge_s in search_range_s(window_s, group.reach_s))
        bins = np.arange(first - 1, last + 2)
        near = spectra.take(bins, axis=3, mode="wrap")
        threshold = _threshold(bank, parts[:, 0] / np.sqrt(floors)[..., None, None], len(bins) * len(group.ports))
        pooled = np.mean(near / floors[:, None, :, None], axis=(0, 2))
        peaks |= dict(zip(group.ports, _peaks(bank, pooled, bins, threshold, window_s), strict=True))
        for instant in _lacking(near, floors, pooled > threshold):
            is_foreign[list(group.instants[instant])] = True
    return Detection(peaks, is_foreign)


def _matched_filter(pattern: PilotPattern, group: CdmGroup) -> _MatchedFilter:
    symbols, values = np.concatenate(group.instants), pattern.covers[list(group.ports)]
    columns = np.flatnonzero(values.any(axis=(0, 1)))
    values, subcarriers = values[:, symbols][..., columns], pattern.subcarriers[columns]
    starts = np.cumsum([0, *map(len, group.instants)])
    filters = values.conj()
    for part in np.split(filters, starts[1:-1], axis=1):
        is_used = part.any(axis=(0, 1))
        part[..., is_used] *= hann_over_runs(subcarriers[is_used])
        part /= np.linalg.norm(part, axis=(1, 2), keepdims=True) + TINY
    stride = int(np.gcd.reduce(np.diff(subcarriers)))
    lattice = (subcarriers - subcarriers[0]) // stride
    size = fft.next_fast_len(int(lattice[-1]) + 1, real=True)
    transform = Transform(lattice, np.ones(len(lattice)), size, 0, size)
    leaks = np.array([_leaks(own, values, starts[:-1], transform) for own in filters])
    own_peaks = np.sum(abs(np.add.reduceat((filters * values).sum(2), starts[:-1], axis=1)) ** 2, axis=1)
    powers = np.sum(abs(filters[0, : starts[1]]) ** 2, axis=0)
    return _MatchedFilter(
        elements=symbols[:, None] * len(pattern.subcarriers) + columns,
        filters=filters,
        starts=starts[:-1],
        transform=transform,
        bin_s=1 / (size * stride * pattern.spacing_hz),
        leaks=leaks / own_peaks[:, None],
        independent_bins=max(float(powers.sum() ** 2 / (powers @ powers + TINY)), 1.0),
    )


def _leaks(own: Complexes, values: Complexes, starts: Integers, transform: Transform) -> Floats:
    """[ports, bins] in one port's spectrum, from a path of each port that lies anywhere within bin 0."""
    padded = np.zeros((*values.shape[:2], 2 * transform.size), complex)
    padded[..., transform.lattice] = own * values
    pulses = fft.ifft(padded, norm="forward")
    powers = np.sum(abs(np.add.reduceat(pulses, starts, axis=1)) ** 2, axis=1)
    if len(starts) < values.shape[1]:
        powers += 2 * LEAK_IN_TIME * np.sum(abs(pulses) ** 2, axis=1)
    return np.max([np.roll(powers, half, axis=1)[:, ::2] for half in (-1, 0, 1)], axis=0)


def effective_rows(rows: Complexes, values: float) -> float:
    """How many independent rows some rows of noise are worth, each with so many independent values.

    Noise that the antennas share counts once. A wrong reference leaves such noise, as an interferer does.
    """
    gram = abs(rows @ rows.conj().T)
    likeness = np.sum(gram**2) / (gram.trace() ** 2 + TINY) - 1 / values
    return float(1 / max(likeness, 1 / len(rows)))


def _threshold(bank: _MatchedFilter, parts: Floats, looks: int) -> float:
    """For the mean power of [antennas, instants, 2, bins] values over their floors."""
    rows = (parts[..., 0, :] + 1j * parts[..., 1, :]).reshape(-1, parts.shape[-1])
    rows = rows / np.sqrt(np.maximum(np.mean(abs(rows) ** 2, axis=0), 2))  # So that peaks do not sway it.
    independent_rows = effective_rows(rows, bank.independent_bins)
    slack = 1 + _FLOOR_SIGMAS / (math.log(2) * math.sqrt(bank.independent_bins))
    return slack * float(gammainccinv(independent_rows, _FALSE_PEAK_RATE / looks)) / independent_rows


def _peaks(bank: _MatchedFilter, pooled: Floats, bins: Integers, threshold: float, window_s: Window) -> list[Peaks]:
    """From [ports, bins] powers, whose first and last bin are only neighbours."""
    inner = pooled[:, 1:-1]
    ports, places = np.nonzero((inner > threshold) & (inner >= pooled[:, :-2]) & (inner >= pooled[:, 2:]))
    powers, bins = inner[ports, places], bins[places + 1]
    delays_s = bins * bank.bin_s
    is_highest = powers == np.array([powers[ports == port].max(initial=0) for port in range(len(pooled))])[ports]
    asked = np.flatnonzero(is_highest | (delays_s < window_s[0]) | (delays_s > window_s[1]))
    shares = bank.leaks[ports[asked, None], ports, (bins[asked, None] - bins) % bank.transform.size]
    asked = asked[powers[asked] > threshold + _LEAK_MARGIN * (shares * (powers > powers[asked, None])) @ powers]
    each = (asked[ports[asked] == port] for port in range(len(pooled)))
    return [Peaks(float(powers[own].max(initial=0)) / threshold, delays_s[own], powers[own]) for own in each]


def _lacking(spectra: Floats, floors: Floats, is_peak: Booleans) -> Integers:
    """The instants that lack the reference, from [antennas, ports, instants, bins] powers and [ports, bins] peaks."""
    noise = floors.sum(axis=0) * np.count_nonzero(is_peak)
    energies = np.einsum("apib,pb->i", spectra, is_peak) - noise
    best = energies.argmax()
    has_risen = (energies < _SMALL_SHARE * energies[best]) & (noise > _RISEN_FLOOR * noise[best])
    is_gone = energies + noise < _NO_SHARE * energies[best]
    return np.flatnonzero((has_risen | is_gone) & (energies < noise) & (_SMALL_SHARE * energies[best] > noise[best]))
