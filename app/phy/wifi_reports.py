"""Which bins of a Wi-Fi chip's report hold a channel."""

from typing import NamedTuple

import numpy as np

from app.numerics.types import Complexes, Integers

SMOOTH = 0.5
"""A roughness. Noise has about 0.9, and a channel under 0.3 from an SNR of 5 dB."""

_BINS_IN_20_MHZ = 64
_LEGACY = np.r_[-26:0, 1:27]
_WEAK = 0.5  # In size, against the strongest 20 MHz. A frame that is noisy throughout is not taken for a narrow one.
_SILENT = 0.05  # So weak that it is empty even if the chip has smoothed its noise: no fade is that deep and wide.
_NULL = 0.25  # In size, against the tones beside it. The bottom of a notch as narrow has twice that.


class Band(NamedTuple):
    centre: int  # A subcarrier of the report.
    bins: int


def roughness(tones: Complexes) -> float:
    """Near 0 where each tone is the one before it turned by one angle, and near 1 for noise. Of [..., tones]."""
    powers = abs(tones[..., 1:]) ** 2 + abs(tones[..., :-1]) ** 2
    steps = 2 * tones[..., 1:] * tones[..., :-1].conj() / np.where(powers > 0, powers, 1)
    return float(1 - abs(steps.mean(axis=-1)).mean())


def subchannel_tones(size: int) -> Integers:
    """[20 MHz channels, 52]: the subcarriers that any frame fills, if it uses that channel."""
    return _centres(size)[:, None] + _LEGACY


def occupied_band(bins: Complexes, primary: int) -> Band:
    """Of a whole FFT, [rows, bins] from the carrier on. `primary` counts the 20 MHz channels from the lowest.

    Of a legacy frame that is repeated in several channels, only one is taken: a chip times each by itself.
    """
    centres, parts = _centres(size := bins.shape[1]), bins[:, subchannel_tones(size)].swapaxes(0, 1)
    sizes = np.median(abs(parts).max(axis=1), axis=1)
    is_rough = np.array([min(map(roughness, part)) > SMOOTH for part in parts])
    used = np.flatnonzero(sizes >= np.where(is_rough, _WEAK, _SILENT) * sizes.max())
    if len(used) == 1 or _is_repeated(bins, centres[used]):
        return Band(int(centres[primary if primary in used else sizes.argmax()]), _BINS_IN_20_MHZ)
    if used.tolist() in ([0, 1], [2, 3]):
        return Band(int(centres[used].mean()), 2 * _BINS_IN_20_MHZ)
    return Band(0, size)


def _centres(size: int) -> Integers:
    return np.arange(0, size, _BINS_IN_20_MHZ) + (_BINS_IN_20_MHZ - size) // 2


def _is_repeated(bins: Complexes, centres: Integers) -> bool:
    """Then the guards between the channels are null, where a wide frame has tones."""
    guards, beside = (
        np.r_[centres[:-1, None] + offsets, centres[1:, None] - offsets] for offsets in (np.r_[27:30], np.r_[25:27])
    )
    sizes = abs(bins).max(axis=0)
    return bool(np.median(sizes[guards]) < _NULL * np.median(sizes[beside]))
