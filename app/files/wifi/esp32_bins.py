"""Which subcarriers the values of an ESP32 stand for. A line names neither its chip nor its kind of packet."""

import numpy as np

from app.files.wifi.packets import Packet, subcarriers_of
from app.numerics.types import Complexes, Integers
from app.phy.wifi_reports import SMOOTH, roughness

_LEGACY, _HT20, _HT40, _HE20 = ("a", 20e6), ("n", 20e6), ("n", 40e6), ("ax", 20e6)
# By the number of values. With STBC a second training field follows the first, and doubles it.
_WITHOUT_GUARDS = {106: _LEGACY, 114: _HT20, 228: _HT20, 234: _HT40, 468: _HT40, 490: _HE20}  # The C5's.
_WIDE_FFTS = {256: [(_HT40, 128)], 512: [(_HE20, 256), (_HT40, 128)]}  # The C6's, with their bins.
_LEGACY_BINS = 64
_TWELVE_BIT_VALUES = 52
LENGTHS = frozenset({*_WITHOUT_GUARDS, *_WIDE_FFTS, _TWELVE_BIT_VALUES, 128, 376, 380, 384, 612})

_MIDDLE, _ENDS = np.r_[28:37], np.r_[2:5, 60:64]  # Guards, in the FFT's order and by rising frequency.
_QUIET = 0.3  # A guard's size, against that of the bins which would be guards in the other order.
_MOST_ZERO_TONES = 4  # In fades. Two narrower fields, end to end, have at least 7 nulls among a wide one's tones.


def packet_of(numbers: Integers, starts_with_rubbish: bool) -> Packet | None:
    """From the first training field. None if the values are those of no known packet."""
    if len(numbers) == 2 * _TWELVE_BIT_VALUES + 2 and (numbers[1::2] >> 4 == 0).all() and not numbers[-2:].any():
        words = numbers[1:-2:2] << 8 | numbers[:-2:2] & 0xFF
        numbers = (words + 2048) % 4096 - 2048
    bins: Complexes = numbers.reshape(-1, 2) @ np.array([1j, 1])  # The imaginary part first.
    if len(numbers) == _TWELVE_BIT_VALUES:
        return _on_even_tones(bins, starts_with_rubbish)
    if len(numbers) in _WITHOUT_GUARDS:
        return _without_guards(bins, *_WITHOUT_GUARDS[len(numbers)], starts_with_rubbish)
    wide = (_wide_fft(bins[:size].copy(), *kind) for kind, size in _WIDE_FFTS.get(len(numbers), ()))
    return next(filter(None, wide), None) or _legacy_fft(bins[:_LEGACY_BINS])


def _on_even_tones(bins: Complexes, starts_with_rubbish: bool) -> Packet:
    """With 12 bits, a buffer has room for subcarriers -26, -24 and so on to 24. The chip makes up the one at 0."""
    if starts_with_rubbish:
        bins[0] = np.nan
    rising = np.full(53, np.nan, complex)
    rising[:-1:2] = bins
    return Packet(rising[None, subcarriers_of(*_LEGACY) + 26], *_LEGACY)


def _without_guards(bins: Complexes, standard: str, bandwidth_hz: float, starts_with_rubbish: bool) -> Packet | None:
    """Captures run by rising frequency, and Espressif's guide has the carrier first. The carrier's null tells."""
    subcarriers = subcarriers_of(standard, bandwidth_hz)
    middle = subcarriers[-1]
    bins = bins[: 2 * middle + 1]
    if bins[0] and bins[middle] and roughness(bins) > SMOOTH:
        return None  # Such as bytes of 12-bit values that were scaled one by one.
    places = subcarriers if bins[middle] and not bins[0] else subcarriers + middle
    if starts_with_rubbish:
        bins[:2] = np.nan
    return Packet(bins[None, places], standard, bandwidth_hz)


def _wide_fft(bins: Complexes, standard: str, bandwidth_hz: float) -> Packet | None:
    """In either order, if its guards are null and its tones are not."""
    subcarriers, size = subcarriers_of(standard, bandwidth_hz), len(bins)
    for places in (subcarriers + size // 2, subcarriers % size):
        if not np.median(abs(np.delete(bins, places))) and np.sum(bins[places] == 0) <= _MOST_ZERO_TONES:
            return Packet(bins[None, places], standard, bandwidth_hz)
    return None


def _legacy_fft(bins: Complexes) -> Packet | None:
    if len(bins) < _LEGACY_BINS:
        return None
    middle, ends = np.median(abs(bins[_MIDDLE])), np.median(abs(bins[_ENDS]))
    if not min(middle, ends) < _QUIET * max(middle, ends):
        return None
    bins[:2] = np.nan  # The chip may overwrite the first four bytes.
    # On a channel with a secondary one, and on the C6, the bins run by rising frequency.
    return Packet(bins[None, subcarriers_of(*_LEGACY) + (0 if middle < ends else _LEGACY_BINS // 2)], *_LEGACY)
