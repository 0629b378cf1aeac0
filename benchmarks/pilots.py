"""Pilots with a delay window, and the linear filters that a user would run on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.numerics.types import Complexes, Floats, Integers

Correlation = Callable[[Floats], Complexes]
"""E[H(f + lag) conj(H(f))] at lags in hertz, for a channel of unit power."""


@dataclass(frozen=True)
class Pilots:
    subcarriers: Integers  # Ascending.
    spacing_hz: float
    window_s: tuple[float, float]

    @property
    def band(self) -> Integers:
        return np.arange(self.subcarriers[0], self.subcarriers[-1] + 1)

    @property
    def settings(self) -> dict[str, Any]:
        layout = {"type": "dft", "subcarrier_spacing_hz": self.spacing_hz, "subcarriers": self.subcarriers}
        return {"layout": layout, "delay_window_s": list(self.window_s)}

    def covariance(self, correlation: Correlation, subcarriers: Integers) -> Complexes:
        """[subcarriers, pilots]"""
        lags = np.subtract.outer(subcarriers, self.subcarriers)
        return correlation(np.arange(lags.min(), lags.max() + 1) * self.spacing_hz)[lags - lags.min()]

    def wiener(self, correlation: Correlation, noise_variance: float, subcarriers: Integers | None = None) -> Complexes:
        """[pilots, subcarriers] (R_hp (R_pp + σ² I)⁻¹)ᵀ, over the whole band by default."""
        noisy = self.covariance(correlation, self.subcarriers) + noise_variance * np.eye(len(self.subcarriers))
        wanted = self.covariance(correlation, self.band if subcarriers is None else subcarriers)
        return np.linalg.solve(noisy.T, wanted.T)


def even_over(window_s: tuple[float, float]) -> Correlation:
    return lambda lags_hz: np.sinc(lags_hz * np.ptp(window_s)) * np.exp(-1j * np.pi * lags_hz * sum(window_s))


def exponential(start_s: float, rms_delay_spread_s: float) -> Correlation:
    return lambda lags_hz: np.exp(-2j * np.pi * lags_hz * start_s) / (1 + 2j * np.pi * lags_hz * rms_delay_spread_s)


def of_paths(delays_s: Floats, powers: Floats) -> Correlation:
    return lambda lags_hz: np.exp(-2j * np.pi * np.outer(lags_hz, delays_s)) @ (powers / powers.sum())
