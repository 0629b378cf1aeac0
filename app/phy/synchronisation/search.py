"""Where a slot with a given reference starts in a recording, and how far off its carrier is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from app.numerics.types import Floats
from app.phy.ofdm import Carrier
from app.phy.synchronisation.matching import Match, match, weaker_edge

_BLOCK_SLOTS = 3  # Searched at once.
_MOST_ANTENNAS, _MOST_PORTS, _MOST_SYMBOLS = 2, 2, 4  # More would slow the search, and only a weak signal needs them.
_OFFSET_STEP = 0.5  # Of the spacing. Halfway between two trials, a symbol's correlation is 0.9 dB down.
_CANDIDATES = 6
_FALSE_FIND = 1e-13  # For each start and offset, of which a second of samples has up to a thousand million.
_NEAR, _MOST_OFFSETS = 0.6, 16  # A trial with this share of the best one's likeness may still be the right one.
_RIVAL = 0.85  # Of the best trial's score.
_WHOLE = 0.1  # Of the spacing. Such pilots lie on a comb, so rivals are an even number of subcarriers apart.
_WEAK_EDGE, _EMPTY_EDGE = 0.3, 0.1  # Of the power at another trial's weaker edge: unlikely, and ruled out.


class Lock(NamedTuple):
    start: float
    number: int
    offset_hz: float
    rival_hz: float | None = None  # Another offset that fits as well, with another start.


class _Trial(NamedTuple):
    lock: Lock
    match: Match
    edge: float


def find_slot(carrier: Carrier, first: int, most_offset_hz: float, reached: Callable[[float], None]) -> Lock | None:
    """The first slot with the signal's own number that starts at or after sample `first`."""
    number = carrier.numerology.number
    length = round(carrier.between(number, number + 1))
    for start in range(first, carrier.recording.count - length + carrier.size, _BLOCK_SLOTS * length):
        reached(start)
        if (rough := _best(carrier, start, _BLOCK_SLOTS * length, most_offset_hz)) is not None:
            while (room := round(rough.start) - start - length + carrier.size) > 0 and (
                earlier := _best(carrier, start, room, most_offset_hz)
            ):
                rough = earlier  # The same slot was sent twice.
            # A comb of pilots repeats within its symbol, and the block may have ended after the repeat.
            near = max(round(rough.start) - carrier.size, first)
            return _best(carrier, near, 2 * carrier.size, most_offset_hz, is_final=True) or rough
    return None


def _best(carrier: Carrier, first: int, count: int, most_offset_hz: float, is_final: bool = False) -> Lock | None:
    steps = np.ceil(most_offset_hz / (_OFFSET_STEP * carrier.spacing_hz) - 0.5)
    offsets_hz = np.arange(-steps, steps + 1) * _OFFSET_STEP * carrier.spacing_hz
    likeness, reach = _likeness(carrier, first, count, offsets_hz), round(carrier.prefix)
    # Rival offsets have starts that lie close together, so in the end each offset gets a trial of its own.
    places = [(trial, int(row.argmax())) for trial, row in enumerate(likeness) if row.max() > _NEAR * likeness.max()]
    places = sorted(places, key=lambda place: -likeness[place])[: _MOST_OFFSETS * is_final]
    for _ in range(_CANDIDATES):
        trial, at = map(int, np.unravel_index(likeness.argmax(), likeness.shape))
        likeness[max(trial - 1, 0) : trial + 2, max(at - reach, 0) : at + reach] = 0
        places.append((trial, at))
    trials = [_tried(carrier, first + at, offsets_hz[trial]) for trial, at in dict.fromkeys(places)]
    found = [trial for trial in trials if trial.match.is_beyond(_FALSE_FIND)]
    return _likeliest(found, carrier.spacing_hz, most_offset_hz) if found else None


def _likeliest(trials: list[_Trial], spacing_hz: float, most_offset_hz: float) -> Lock:
    """An offset of a few spacings only delays a Zadoff-Chu sequence, so only the band's edges part such rivals."""
    rivals: list[_Trial] = []
    for trial in sorted(trials, key=lambda trial: -trial.match.score):
        gaps = [(trial.lock.offset_hz - each.lock.offset_hz) / spacing_hz for each in rivals]
        is_new = all(abs(gap) > 1 and abs(gap - 2 * round(gap / 2)) < _WHOLE for gap in gaps)
        is_allowed = abs(trial.lock.offset_hz) < most_offset_hz + _OFFSET_STEP * spacing_hz / 2
        if not rivals or (is_new and is_allowed and trial.match.score > _RIVAL * rivals[0].match.score):
            rivals.append(trial)
    fullest = max(rival.edge for rival in rivals)
    taken = min(
        (each for each in rivals if each.edge >= _WEAK_EDGE * fullest), key=lambda each: abs(each.lock.offset_hz)
    )
    others = [each for each in rivals if each is not taken and each.edge >= _EMPTY_EDGE * fullest]
    return taken.lock._replace(rival_hz=others[0].lock.offset_hz if others else None)


def _tried(carrier: Carrier, start: int, near_hz: float) -> _Trial:
    """Once it is demodulated, the data no longer disturbs the pilots."""
    number = carrier.numerology.number
    piece, reference = carrier.piece(start, number), carrier.reference(number)
    offset_hz = carrier.offset(piece, start, number, near_hz).hz
    grid = carrier.demodulated(piece, start, number, offset_hz, carrier.prefix / 2)
    matched = match(grid, reference, carrier.size, round(carrier.prefix))
    return _Trial(Lock(start + matched.earliest, number, offset_hz), matched, weaker_edge(grid, reference))


def _likeness(carrier: Carrier, first: int, count: int, offsets_hz: Floats) -> Floats:
    """[offsets, starts] the shares of the samples' energy that the pilots' waveform explains, summed over symbols."""
    number = carrier.numerology.number
    reference, firsts = carrier.reference(number), np.rint(carrier.windows(number)).astype(int) - round(carrier.prefix)
    waves = carrier.modulated(reference.values[:_MOST_PORTS, :_MOST_SYMBOLS], number).astype(np.complex64)
    span = waves.shape[2]
    samples = carrier.read(first, fft.next_fast_len(count + firsts[-1] + span))
    samples = samples[np.argsort(np.linalg.norm(samples, axis=1))[-_MOST_ANTENNAS:]]
    samples = samples / (abs(samples).max() or 1)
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
