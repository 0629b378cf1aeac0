"""The OFDM of an NR or LTE carrier at a recording's sample rate: TS 38.211, 5.3.1 and 5.4."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from app.errors import RequestError
from app.numerics.types import Complexes, Floats
from app.phy.layouts.standards.base import BLOCK_SUBCARRIERS
from app.phy.recording import Recording
from app.phy.signals.base import Reference, Signal

_LARGEST_FFT = 1 << 16
_CLEAR_DC = 30  # Times the power that the signal alone would give its mean. Less is left, lest the middle pilot suffer.


class Piece(NamedTuple):
    """The samples around a slot."""

    samples: Complexes  # [antennas, samples]
    first: int  # In the recording.


class Offset(NamedTuple):
    hz: float
    std_hz: float


class Carrier:
    """Slots are numbered as in their frame, but the number may run on past its end, or below 0.

    A `start` is the sample, perhaps fractional, at which a slot's first prefix begins.
    """

    def __init__(self, signal: Signal, resource_blocks: int, recording: Recording) -> None:
        if (numerology := signal.numerology) is None:
            raise RequestError("signal", f"Time samples need a signal of NR or LTE, and not {signal.type}.")
        if numerology.restarts_phase and recording.carrier_hz is None:
            raise RequestError(
                "carrier_hz",
                "NR gives each symbol a phase that depends on the carrier frequency, which the file does not give. "
                "Give --carrier-hz, or 0 for a waveform that was made without those phases.",
            )
        self.signal, self.numerology, self.spacing_hz = signal, numerology, numerology.spacing_hz
        self.shape = (recording.antennas, numerology.symbols, BLOCK_SUBCARRIERS * resource_blocks)
        self._references: dict[int, Reference] = {}
        width_hz = (np.ptp(self.reference(numerology.number).subcarriers) + 1) * self.spacing_hz
        if not width_hz <= recording.rate_hz <= _LARGEST_FFT * self.spacing_hz:
            raise RequestError(
                "sample_rate_hz",
                f"The sample rate is {recording.rate_hz:.9g} Hz, but {resource_blocks} resource blocks need "
                f"{width_hz:.9g} to {_LARGEST_FFT * self.spacing_hz:.9g}. "
                "Check --sample-rate-hz and --resource-blocks.",
            )
        self.recording = recording.with_whole_symbols(self.spacing_hz)
        self.size = round(self.recording.rate_hz / self.spacing_hz)
        self.rate_hz = self.size * self.spacing_hz
        self.prefix = numerology.prefix_s * self.rate_hz
        self._phase_hz = (recording.carrier_hz or 0.0) * numerology.restarts_phase + numerology.shift_hz

    def reference(self, number: int) -> Reference:
        if (number := number % self.numerology.frame_slots) not in self._references:
            signal = self.signal.model_copy(update={self.numerology.field: number})
            self._references[number] = signal.reference_for(self.shape)
        return self._references[number]

    def between(self, number: int, later: int) -> float:
        """Samples from one slot's start to another's."""
        return (self.numerology.start_s(later) - self.numerology.start_s(number)) * self.rate_hz

    def windows(self, number: int) -> Floats:
        """[symbols] samples from the slot's start to the end of each prefix."""
        return self.numerology.windows_s(number) * self.rate_hz

    def piece(self, start: float, number: int) -> Piece:
        first = round(start) - self.size
        return Piece(self.read(first, round(self.between(number, number + 1)) + 2 * self.size), first)

    def read(self, first: int, count: int) -> Complexes:
        """Without a receiver's DC, which an offset would spread over many subcarriers; and without the shift."""
        samples = self.recording.read(first, count)
        if (inside := samples[:, max(-first, 0) : max(self.recording.count - first, 0)]).size:
            means, share = inside.mean(axis=1, keepdims=True), self.shape[2] / self.size
            inside -= means * (
                abs(means) ** 2 * inside.shape[1] * share > _CLEAR_DC * inside.var(axis=1, keepdims=True)
            )
        if shift_hz := self.numerology.shift_hz:
            samples *= np.exp(-2j * np.pi * shift_hz / self.rate_hz * (first + np.arange(count)))
        return samples

    def modulated(self, values: Complexes, number: int) -> Complexes:
        """[..., samples] of symbols with these [..., subcarriers] values, each after the usual prefix."""
        bins = np.zeros((*values.shape[:-1], self.size), complex)
        bins[..., self.reference(number).subcarriers] = values
        return fft.ifft(bins, norm="ortho")[..., np.arange(-round(self.prefix), self.size)]

    def demodulated(self, piece: Piece, start: float, number: int, offset_hz: float, advance: float) -> Complexes:
        """[antennas, symbols, subcarriers], by a unitary FFT. A path that arrives at `start` has no delay in it.

        Each FFT begins `advance` samples before its prefix ends, so that a path that early still fits.
        """
        windows, subcarriers = start - piece.first + self.windows(number), self.reference(number).subcarriers
        firsts, steps = np.rint(windows - advance).astype(int), np.arange(self.size)
        symbols = piece.samples[:, firsts[:, None] + steps] * np.exp(-2j * np.pi * offset_hz / self.rate_hz * steps)
        cycles = self._phase_hz * self.numerology.windows_s(number) - offset_hz * (firsts - windows[0]) / self.rate_hz
        cycles += self.numerology.shift_hz * start / self.rate_hz  # What `read` took out before this slot.
        cycles = cycles[:, None] + np.outer(windows - firsts, subcarriers) / self.size
        return fft.fft(symbols, norm="ortho")[..., subcarriers] * np.exp(2j * np.pi * cycles)

    def offset(self, piece: Piece, start: float, number: int, near_hz: float, latest: float = 0) -> Offset:
        """From how far each symbol's end has turned against its prefix, which tells it to within one spacing.

        Only the allocated band counts, since other users have other offsets; and only the part of each prefix that the
        symbol before has left, which is `latest` samples after the start.
        """
        reference, length = self.reference(number), fft.next_fast_len(piece.samples.shape[1])
        spectrum = fft.fft(piece.samples, length)
        is_used = reference.values.any(axis=(0, 1)) | reference.is_allocated
        lowest, highest = reference.subcarriers[is_used][[0, -1]] + near_hz / self.spacing_hz
        places = fft.fftfreq(length, 1 / self.size)
        samples = fft.ifft(spectrum * ((lowest - 0.5 <= places) & (places <= highest + 0.5)))
        symbols = np.union1d(reference.pilot_symbols, np.flatnonzero(reference.is_data.any(axis=1)))
        ends = np.rint(start - piece.first + self.windows(number)[symbols]).astype(int)
        at = ends[:, None] - np.arange(1, round(np.clip(self.prefix - latest, self.prefix / 4, self.prefix)) + 1)
        prefixes, copies = samples[:, at], samples[:, at + self.size]
        likeness = np.vdot(prefixes, copies) / (np.linalg.norm(prefixes) * np.linalg.norm(copies) or 1)
        turns = np.angle(likeness * np.exp(-2j * np.pi * near_hz / self.spacing_hz)) / (2 * np.pi)
        independent, share = prefixes.size * (highest - lowest + 1) / self.size, max(abs(likeness) ** 2, 1e-12)
        std_turns = np.sqrt(max(1 - share, 0) / (2 * independent * share)) / (2 * np.pi)
        return Offset(float(near_hz + turns * self.spacing_hz), float(std_turns * self.spacing_hz))
