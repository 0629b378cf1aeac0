"""Lowpass interpolation as textbooks give it, and as the paper most likely ran it. The service's own is better."""

import math

import numpy as np

from app.estimators import Estimate, Estimator, Observation, Options
from app.numerics.delay.synthesis import steering

_GUARD_TAPS = 2  # On each side, for the skirts of paths between taps.


class ClassicLowpass(Estimator[Options]):
    name = "classic-lowpass"
    description = "Inverse DFT of even pilots, keep the window's taps, DFT."

    def estimate(self, observation: Observation, options: Options) -> Estimate:
        tap_s, (earliest_s, latest_s) = observation.grid.resolution_s, observation.window_s
        first, last = math.floor(earliest_s / tap_s) - _GUARD_TAPS, math.ceil(latest_s / tap_s) + _GUARD_TAPS
        taps_s = tap_s * np.arange(first, last + 1)
        taps = observation.samples @ steering(observation.frequencies_hz, taps_s).conj() / observation.grid.pilots
        return Estimate(taps @ steering(observation.output_frequencies_hz, taps_s).T)
