"""Signs that pilots are numbered as an FFT's bins, whose upper half are the negative frequencies."""

import numpy as np

from app.numerics.types import Complexes, Floats, Integers

_SMALLEST_FFT = 16
_NARROWEST_GUARD = 16  # The guards of Wi-Fi, LTE and NR take at least this part of an FFT; 802.11ac's a 23rd of it.
_QUIET = 0.1  # In power. The bottom of a fade is as quiet, but has no such sharp edges.


def fft_size_of_bins(subcarriers: Integers) -> int | None:
    """If they run up from the start of an FFT and down from its end, about equally far. They may count from 1."""
    rising = np.unique(subcarriers)
    if len(rising) < 4 or rising[0] < 0:
        return None
    gaps = np.diff(rising)
    at, step = int(gaps.argmax()), float(np.median(gaps))
    slack = 2 * step + 1
    size = _nearest_fft_size(rising[0] + rising[-1])
    is_mirrored = max(abs(rising[0] + rising[-1] - size), abs(rising[at] + rising[at + 1] - size)) <= slack
    is_split = gaps[at] > max(2 * step, size / _NARROWEST_GUARD / 2) and rising[0] <= max(slack, size / 64)
    return size if is_mirrored and is_split and rising[-1] <= size else None


def has_guards_in_the_middle(pilots: Complexes) -> bool:
    """Of [rows, a whole FFT]. By rising frequency, its null bins would be at the ends."""
    size = pilots.shape[1]
    if size != _nearest_fft_size(size):
        return False
    powers: Floats = np.nan_to_num(abs(pilots) ** 2, posinf=0).mean(axis=0)
    outwards = powers[size // 2 + 1 :] + powers[size // 2 - 1 : 0 : -1]  # The two bins at each distance.
    halves = np.arange(max(size // _NARROWEST_GUARD // 3, 2), len(outwards) - 3)
    # A band that has one more tone below the carrier than above it blurs the edge by a bin.
    edges = halves[outwards[halves - 1] < _QUIET * np.maximum(outwards[halves], outwards[halves + 1]) / 2]
    return any(outwards[:half].mean() < _QUIET * np.median(outwards[half:]) for half in edges[:_NARROWEST_GUARD])


def _nearest_fft_size(count: int) -> int:
    """A power of two, or three times one, as LTE's 1536."""
    sizes = np.outer(_SMALLEST_FFT * 2 ** np.arange(16), (1, 1.5)).ravel()
    return int(sizes[abs(sizes - count).argmin()])
