"""How a transmitter's channel changes in time.

A tap fades with Jakes' spectrum, and turns with the carrier frequency offset (CFO) f:

    E[h(t + lag) h(t)*] = J₀(2π doppler lag) exp(2jπ f lag)
"""

from typing import NamedTuple

import numpy as np
from scipy.special import j0, softmax

from app.numerics.types import Complexes, Floats

_LEAST_CHANCE = 1e-4  # A Doppler that is less likely is left out of the covariance.


class KnownOffset(NamedTuple):
    """What is known of a CFO from elsewhere than the pilots."""

    hz: float
    std_hz: float
    range_hz: float  # As `CfoAndDoppler.offset_range_hz`.


class CfoAndDoppler(NamedTuple):
    """NaN where the pilots cannot show it."""

    offset_hz: float = np.nan
    offset_std_hz: float = np.nan
    offset_range_hz: float = np.nan  # An offset that is larger either way passes for a smaller one.
    doppler_hz: float = np.nan
    doppler_std_hz: float = np.nan
    dopplers_hz: Floats = np.zeros(1)  # [candidates] that were tried.
    log_odds: Floats = np.zeros(1)  # [candidates], at most 0.
    strongest: float = 0.0  # The energy of the strongest tap in the slot, in noise variances.
    fades: float = 0.0  # The taps of one antenna and port that were taken to fade on their own.
    still_std_hz: float = np.nan  # Of the offset, if there were no fading.

    def for_paths(self, paths: int) -> "CfoAndDoppler":
        """With deviations for a channel of so many paths. One path spreads over many taps, which then fade together."""
        return self.with_fewer_fades(max(self.fades / paths, 1.0))

    def with_fewer_fades(self, excess: float) -> "CfoAndDoppler":
        """As if so many times too many fades had been counted."""
        still_variance = min(self.still_std_hz, self.offset_std_hz) ** 2
        return self._replace(
            log_odds=self.log_odds / excess,
            offset_std_hz=float(np.sqrt(still_variance + excess * (self.offset_std_hz**2 - still_variance))),
            doppler_std_hz=float(self.doppler_std_hz * np.sqrt(excess)),
        )

    def covariance(self, lags_s: Floats) -> Complexes:
        """E[h(t + lag) h(t)*] for unit power, averaged over what is not known of the Doppler and the offset."""
        if np.isnan(self.offset_hz):
            return np.ones(lags_s.shape, complex)
        chances = softmax(self.log_odds)
        is_likely = chances > _LEAST_CHANCE
        fading = j0(2 * np.pi * lags_s[..., None] * self.dopplers_hz[is_likely]) @ chances[is_likely]
        turns = np.exp(2j * np.pi * self.offset_hz * lags_s - 2 * (np.pi * self.offset_std_hz * lags_s) ** 2)
        return fading / chances[is_likely].sum() * turns
