"""Impulse responses as a UWB radio reports them, on indoor links with and without a line of sight."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, freqs

from app.numerics.types import Complexes
from app.simulation.draws import unit_gaussian

TAPS, TAP_RATE_HZ = 1016, 998.4e6  # A DW1000's.
LAYOUT = {"type": "uwb", "form": "taps", "bandwidth_hz": TAP_RATE_HZ}
_CYCLES = np.fft.fftfreq(TAPS)  # To a tap.
_FIRST_TAP, _RAYS_PER_TAP, _DECAY_TAPS, _LAST_ECHO_TAPS = 745, 0.7, 12, 120
_WHITE_SHARE = 0.3  # Of the noise. The rest has passed the radio's filter.
_SPUR_PERIOD_TAPS, _SPUR_DB, _GHOSTS, _GHOST_DB = 8, -40, 6, -36  # What the correlator leaves, against the peak.


def _butterworth() -> Complexes:
    """Of order 8 and 500 MHz wide. It is causal, so it rings only after its peak, as a DW1000's pulse does."""
    spectrum = freqs(*butter(8, 0.25, analog=True), _CYCLES)[1]
    taps = np.arange(0, 10, 0.005)
    peak = taps[abs(np.exp(2j * np.pi * np.outer(taps, _CYCLES)) @ spectrum).argmax()]
    return spectrum * np.exp(2j * np.pi * _CYCLES * peak)


def _root_raised_cosine() -> Complexes:
    """Of 2 ns, with a roll-off of 0.5. It rings before its peak too."""
    return np.cos(np.pi / 2 * ((abs(_CYCLES) - 0.125) / 0.25).clip(0, 1)) + 0j


PULSES: dict[str, Callable[[], Complexes]] = {"Butterworth": _butterworth, "Root raised cosine": _root_raised_cosine}
"""[taps] spectra, of pulses with their peak at zero."""


class Link(NamedTuple):
    """Each is drawn evenly from a range."""

    direct_db: tuple[float, float]  # The direct path's power over that of all echoes.
    snr_db: tuple[float, float]  # Of the strongest tap.


LINKS = {
    "Clear": Link((-3, 6), (38, 50)),
    "One wall": Link((-15, -5), (32, 42)),
    "Several walls": Link((-25, -15), (28, 40)),
}


def record(pulse: Complexes, link: Link, rng: np.random.Generator) -> tuple[Complexes, float]:
    """[taps], and the direct path's place among them. Echoes are Poisson and Rayleigh, and decay exponentially."""
    later = rng.uniform(0, _LAST_ECHO_TAPS, rng.poisson(_RAYS_PER_TAP * _LAST_ECHO_TAPS))
    echoes = unit_gaussian(rng, len(later)) * np.exp(-later / (2 * _DECAY_TAPS))
    direct = 10 ** (rng.uniform(*link.direct_db) / 20) * np.exp(2j * np.pi * rng.random())
    first, gains = _FIRST_TAP + rng.uniform(-3, 3), np.append(direct, echoes / np.linalg.norm(echoes))
    taps = np.fft.ifft(np.exp(-2j * np.pi * np.outer(_CYCLES, first + np.append(0, later))) @ gains * pulse)
    taps /= abs(taps).max()
    ghosts = sum(np.roll(taps, lag) * rng.choice([-1, 1]) for lag in rng.integers(1, TAPS, _GHOSTS))
    spurs = np.resize(unit_gaussian(rng, _SPUR_PERIOD_TAPS), TAPS)
    colour = _WHITE_SHARE + (1 - _WHITE_SHARE) * abs(pulse) ** 2 / np.mean(abs(pulse) ** 2)
    noise = np.fft.ifft(np.sqrt(TAPS * colour) * unit_gaussian(rng, TAPS)) * 10 ** (-rng.uniform(*link.snr_db) / 20)
    return taps + 10 ** (_GHOST_DB / 20) * ghosts + 10 ** (_SPUR_DB / 20) * spurs + noise, first
