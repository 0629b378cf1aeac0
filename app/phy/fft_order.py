"""Signs that pilots are numbered as an FFT's bins, whose upper half are the negative frequencies."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.numerics.types import Complexes, Floats, Integers

_SMALLEST_FFT = 16
_SMALLEST_GUARDED_FFT = 64  # In a smaller one, two fades side by side can pass for guards.
_NARROWEST_GUARD = 1 / 32  # Of an FFT. 802.11ax leaves 11 of 256 bins null, and LTE and NR far more.
_QUIET = 0.1  # In power. The bottom of a fade is as quiet, but has no such sharp edges.
_ROUNDING = 1e-8  # In power, of values that were saved with a few digits.
_PREDICTED_FROM = 4  # Tones. A few strong paths are then predicted, and each half of 32 tones still fits them.
_BREAK = 20  # In the power of a prediction's error. Noise alone does not reach half of that.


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
    is_split = gaps[at] > max(2 * step, size * _NARROWEST_GUARD) and rising[0] <= max(slack, size / 64)
    return size if is_mirrored and is_split and rising[-1] <= size else None


def has_guards_in_the_middle(pilots: Complexes) -> bool:
    """Of [rows, a whole FFT]. By rising frequency, its null bins would be at the ends."""
    size = pilots.shape[1]
    if size != _nearest_fft_size(size) or size < _SMALLEST_GUARDED_FFT:
        return False
    powers: Floats = np.nan_to_num(abs(pilots) ** 2, posinf=0).mean(axis=0)
    outwards = powers[size // 2 + 1 :] + powers[size // 2 - 1 : 0 : -1]  # The two bins at each distance.
    halves = np.arange(max(int(size * _NARROWEST_GUARD / 2), 2), len(outwards) - 3)
    # A band that has one more tone below the carrier than above it blurs the edge by a bin.
    edges = halves[outwards[halves - 1] < _QUIET * np.maximum(outwards[halves], outwards[halves + 1]) / 2]
    inside = np.cumsum(outwards)[edges - 1] / edges
    outside = np.cumsum(outwards[::-1])[::-1][edges] / (len(outwards) - edges)
    return bool((inside < _QUIET * outside).any())


def has_swapped_halves(pilots: Complexes) -> bool:
    """Of [antennas, evenly spaced tones]: whether the response breaks in the middle, but runs on from end to start."""
    if (count := pilots.shape[1]) % 2 or count < 2 * _SMALLEST_FFT or not np.isfinite(abs(pilots) ** 2).all():
        return False
    if np.mean(abs(pilots[:, [0, 1, -2, -1]]) ** 2) < _QUIET * np.mean(abs(pilots) ** 2):
        return False  # Guards run on into each other.
    first, second = np.split(pilots, 2, axis=1)
    runs = sliding_window_view(np.r_[first, second], _PREDICTED_FROM + 1, axis=1).reshape(-1, _PREDICTED_FROM + 1)
    weights = np.linalg.lstsq(runs[:, :-1], runs[:, -1])[0]

    def error(before: Complexes, after: Complexes, lacks_carrier: bool = False) -> float:
        before = before[:, -_PREDICTED_FROM:]
        if lacks_carrier:
            before = np.c_[before[:, 1:], before @ weights]
        across = sliding_window_view(np.c_[before, after[:, :_PREDICTED_FROM]], _PREDICTED_FROM + 1, axis=1)
        return float(np.mean(abs(across[..., :-1] @ weights - across[..., -1]) ** 2))

    usual = np.mean(abs(runs[:, :-1] @ weights - runs[:, -1]) ** 2) + _ROUNDING * np.mean(abs(runs) ** 2)
    as_given = min(error(first, second), error(first, second[:, 1:], lacks_carrier=True))  # That bin may be null.
    swapped = min(error(second, first), error(second, first, lacks_carrier=True))
    return bool(as_given > _BREAK * usual and as_given > _BREAK / 2 * swapped)


def _nearest_fft_size(count: int) -> int:
    """A power of two, or three times one, as LTE's 1536."""
    sizes = np.outer(_SMALLEST_FFT * 2 ** np.arange(16), (1, 1.5)).ravel()
    return int(sizes[abs(sizes - count).argmin()])
