"""Where a slot with a given reference starts in a recording, and how far off its carrier is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from app.files.recordings.carrier import Carrier
from app.files.recordings.matching import Match, match
from app.numerics.types import Floats

_BLOCK_SLOTS = 3  # Searched at once.
_MOST_ANTENNAS, _MOST_PORTS, _MOST_SYMBOLS = 2, 2, 4  # More would slow the search, and only a weak signal needs them.
_OFFSET_STEP = 0.5  # Of the spacing. Halfway between two trials, a symbol's correlation is 0.9 dB down.
_CANDIDATES = 6
_FALSE_FIND = 1e-13  # For each start and offset, of which a second of samples has up to a thousand million.
_LEAD_OF_NEARER = 0.02  # For each spacing. An offset of some spacings only delays a Zadoff-Chu sequence.


class Lock(NamedTuple):
    start: float
    number: int
    offset_hz: float


def find_slot(carrier: Carrier, first: int, most_offset_hz: float, reached: Callable[[float], None]) -> Lock | None:
    """The first slot with the signal's own number that starts at or after sample `first`."""
    number = carrier.numerology.number
    length = round(carrier.between(number, number + 1))
    for start in range(first, carrier.recording.count - length + carrier.size, _BLOCK_SLOTS * length):
        reached(start)
        if (rough := _best(carrier, start, _BLOCK_SLOTS * length, most_offset_hz)) is not None:
            # A comb of pilots repeats within its symbol, and the block may have ended after the repeat.
            near = max(round(rough.start) - carrier.size, first)
            return _best(carrier, near, 2 * carrier.size, most_offset_hz) or rough
    return None


def _best(carrier: Carrier, first: int, count: int, most_offset_hz: float) -> Lock | None:
    steps = np.ceil(most_offset_hz / (_OFFSET_STEP * carrier.spacing_hz) - 0.5)
    offsets_hz = np.arange(-steps, steps + 1) * _OFFSET_STEP * carrier.spacing_hz
    likeness, reach = _likeness(carrier, first, count, offsets_hz), round(carrier.prefix)
    found = []
    for _ in range(_CANDIDATES):
        trial, at = np.unravel_index(likeness.argmax(), likeness.shape)
        likeness[max(trial - 1, 0) : trial + 2, max(at - reach, 0) : at + reach] = 0
        lock, matched = _tried(carrier, first + int(at), offsets_hz[trial])
        if matched.is_beyond(_FALSE_FIND):
            found.append((matched.evidence / (1 + _LEAD_OF_NEARER * abs(lock.offset_hz) / carrier.spacing_hz), lock))
    return max(found)[1] if found else None


def _tried(carrier: Carrier, start: int, near_hz: float) -> tuple[Lock, Match]:
    """Once it is demodulated, the data no longer disturbs the pilots."""
    number = carrier.numerology.number
    piece = carrier.piece(start, number)
    offset_hz = carrier.offset(piece, start, number, near_hz).hz
    grid = carrier.demodulated(piece, start, number, offset_hz, carrier.prefix / 2)
    matched = match(grid, carrier.reference(number), carrier.size, round(carrier.prefix))
    return Lock(start + matched.earliest, number, offset_hz), matched


def _likeness(carrier: Carrier, first: int, count: int, offsets_hz: Floats) -> Floats:
    """[offsets, starts] the shares of the samples' energy that the pilots' waveform explains, summed over symbols."""
    number = carrier.numerology.number
    reference, firsts = carrier.reference(number), np.rint(carrier.windows(number)).astype(int) - round(carrier.prefix)
    waves = carrier.modulated(reference.values[:_MOST_PORTS, :_MOST_SYMBOLS], number).astype(np.complex64)
    span = waves.shape[2]
    samples = carrier.recording.read(first, fft.next_fast_len(count + firsts[-1] + span))
    samples = samples[np.argsort(np.linalg.norm(samples, axis=1))[-_MOST_ANTENNAS:]]
    samples = (samples - samples.mean(axis=1, keepdims=True)) / (abs(samples).max() or 1)
    sums = np.cumsum(np.pad(np.sum(abs(samples) ** 2, axis=0), (1, 0)))
    energies = np.maximum(sums[span:] - sums[:-span], 1e-9 * sums[-1] + 1e-30)
    spectra, length = fft.fft(samples.astype(np.complex64)), samples.shape[1]
    likeness = np.zeros((len(offsets_hz), count))
    for symbol, ports in zip(reference.pilot_symbols, waves.swapaxes(0, 1), strict=False):
        own = slice(firsts[symbol], firsts[symbol] + count)
        for wave in ports[ports.any(axis=1)]:
            matched = fft.fft(wave / np.linalg.norm(wave), length).conj()
            for row, offset_hz in zip(likeness, offsets_hz, strict=True):
                correlation = fft.ifft(spectra * np.roll(matched, round(offset_hz / carrier.rate_hz * length)))
                row += np.sum(abs(correlation[:, own]) ** 2, axis=0) / energies[own]
    return likeness
