"""Linear filters for a delay profile, worked in the profile's eigenmodes."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from app.numerics.delay.bands import Band, Spectrum, joined, split_band
from app.numerics.delay.correlation import grams, project
from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.noise import ROUNDING, pool_if_alike
from app.numerics.delay.residual import ResidualTest, check_residual
from app.numerics.delay.scaling import mean_power
from app.numerics.delay.synthesis import probe_vectors, response
from app.numerics.floors import TINY
from app.numerics.kernels.cache import remember
from app.numerics.sparse.paths import find_paths
from app.numerics.types import Complexes, Floats, Integers

_MOST_SAMPLES = 192  # Width of the profile times width of a band.
_VISIBLE = 1e-9  # Weaker modes than this share of the strongest hold only noise.


@dataclass(frozen=True)
class SmoothProfile:
    """Power ∝ exp(-(t - start) / decay) between two delays; even when the decay is infinite."""

    start_s: float
    stop_s: float
    decay_s: float = math.inf

    @property
    def width_s(self) -> float:
        """Of nearly all its power."""
        return min(self.stop_s - self.start_s, 5 * self.decay_s)

    @property
    def widest_band_hz(self) -> float:
        return _MOST_SAMPLES / (self.stop_s - self.start_s)

    def taps(self, span_hz: float) -> tuple[Floats, Floats]:
        """Delays and powers with the same covariance over `span_hz`, by Gauss-Legendre quadrature."""
        width_s = self.stop_s - self.start_s
        nodes, weights = roots_legendre(math.ceil(np.pi / 2 * width_s * span_hz) + 24)
        lags_s = (nodes + 1) / 2 * width_s
        return self.start_s + lags_s, weights * np.exp(-lags_s / self.decay_s)


@dataclass(frozen=True)
class TapProfile:
    """Power at listed delays only."""

    delays_s: tuple[float, ...]
    powers: tuple[float, ...]
    width_s, widest_band_hz = 0.0, math.inf

    def taps(self, span_hz: float) -> tuple[Floats, Floats]:
        return np.array(self.delays_s), np.array(self.powers)


class Modes(NamedTuple):
    """A channel A B x, with x white, whose columns of A B are orthogonal over the pilots."""

    delays: Floats  # [taps], in cells.
    basis: Complexes  # B, [taps, modes].
    strengths: Floats  # [modes], each one's mean power over the pilots.
    reach: Floats  # [modes], each one's mean power over the wanted subcarriers.


class Filtered(NamedTuple):
    response: Complexes  # [antennas, subcarriers]
    error_variance: Floats  # [antennas]
    noise_variance: Floats  # [antennas]
    residual_test: ResidualTest


def _modes(grid: DelayGrid, delays: Floats, gram: Complexes, powers: Floats, subcarriers: Integers) -> Modes:
    root = np.sqrt(powers / powers.sum())
    strengths, vectors = np.linalg.eigh(gram * np.outer(root, root))
    basis = root[:, None] * vectors
    reach = np.sum(abs(basis.T @ probe_vectors(grid, delays, subcarriers)) ** 2, axis=1)
    return Modes(delays, basis, np.maximum(strengths, 0), reach)


def _wiener_gains(modes: Modes, signal_power: Floats, noise_power: Floats) -> tuple[Floats, Floats]:
    """[modes, antennas] gains S / (S λ + n) from Bᴴ Aᴴ W y to x, and the variance that is left in x."""
    gains = signal_power / (np.outer(modes.strengths, signal_power) + noise_power)
    return gains, gains * noise_power


def _lowpass_gains(modes: Modes, signal_power: Floats, noise_power: Floats) -> tuple[Floats, Floats]:
    """Keep whole the modes of the window, and those of its skirt that rise above the noise; drop the rest."""
    strengths = np.maximum(modes.strengths, TINY)[:, None]
    is_kept = (strengths * signal_power > noise_power) | (strengths > 0.1 * strengths.max())
    gains = is_kept / strengths
    return gains, np.where(is_kept, gains * noise_power, signal_power)


class _Part(NamedTuple):
    band: Band
    modes: Modes
    coordinates: Complexes  # Bᴴ Aᴴ W y, [modes, antennas].
    power: Floats  # [antennas]


def _analyse(band: Band, samples: Complexes, profile: SmoothProfile | TapProfile, outputs: Integers) -> _Part:
    grid, tables = band.grid, band.grid.tables(np.ascontiguousarray(samples[:, band.pilots]))

    def build() -> Modes:
        delays_s, powers = profile.taps(band.span_hz)
        delays = np.clip(grid.to_cells(delays_s), grid.earliest, grid.latest)
        return _modes(grid, delays, grams(tables, delays)[0], powers, outputs)

    # Bands that differ by a shift in frequency share their modes.
    shape = (grid.subcarriers - grid.centre_subcarrier).tobytes(), (outputs - grid.centre_subcarrier).tobytes()
    modes = remember((shape, grid.key[1:], profile, band.span_hz), build)
    coordinates = (project(tables, modes.delays)[0].conj().T @ modes.basis).conj().T
    return _Part(band, modes, coordinates, tables.power)


def _noise_variance(grid: DelayGrid, samples: Complexes, parts: list[_Part]) -> Floats:
    """From what lies outside the profile's modes; where they fill the band, from what paths leave unexplained."""
    energy, dof, pilots = np.zeros(len(samples)), 0, 0
    for band, modes, coordinates, power in parts:
        visible = modes.strengths > _VISIBLE * modes.strengths.max()
        residual = power - (abs(coordinates[visible]) ** 2).T @ (1 / modes.strengths[visible])
        energy += np.maximum(residual, 10 * ROUNDING * band.grid.pilots * power) * band.grid.pilots * band.weight
        dof, pilots = dof + band.grid.pilots - int(visible.sum()), pilots + band.grid.pilots
    if dof >= max(4, pilots // 8) and energy.all():
        return pool_if_alike(energy / dof, float(dof))
    return find_paths(grid, samples, None, min(grid.pilots // 2, 32)).residual_test.floor


def filter_channel(
    grid: DelayGrid,
    samples: Complexes,
    noise_variance: Floats | None,
    profile: SmoothProfile | TapProfile,
    subcarriers: Integers,
    is_lowpass: bool = False,
    dtype: type = np.complex128,
) -> Filtered:
    """The Wiener estimate for a profile, scaled to each antenna's power; or the projection on its modes.

    Args:
        samples: [antennas, pilots].
        noise_variance: [antennas], if it is known.
        subcarriers: Where the response is wanted.
    """
    targets = np.concatenate([subcarriers, grid.subcarriers])
    bands = list(split_band(grid, targets, profile.widest_band_hz))
    outputs = [targets[band.targets[band.targets < len(subcarriers)]] for band in bands]
    parts = [_analyse(band, samples, profile, wanted) for band, wanted in zip(bands, outputs, strict=True)]
    power = mean_power(samples, grid.weights)
    noise = _noise_variance(grid, samples, parts) if noise_variance is None else noise_variance
    noise = np.maximum(noise, ROUNDING * grid.pilots * power)
    signal = np.maximum(power - noise, power / math.sqrt(grid.pilots))

    spectra: list[Spectrum] = []
    error = signal * (len(subcarriers) - sum(map(len, outputs)))
    for (band, modes, coordinates, _), wanted in zip(parts, outputs, strict=True):
        gains_of = _lowpass_gains if is_lowpass else _wiener_gains
        gains, variances = gains_of(modes, signal, noise / (band.grid.pilots * band.weight))
        amplitudes = modes.basis @ (gains * coordinates)
        spectra.append(partial(response, band.grid, modes.delays, amplitudes))
        error += len(wanted) * (modes.reach @ variances)
    residual = joined(bands, spectra, len(samples), grid.subcarriers)
    residual_test = check_residual(
        grid, np.subtract(samples, residual, out=residual), power, noise, noise_variance is not None
    )
    del residual
    if noise_variance is None and residual_test.outside_delay_s is not None:
        # That energy passed for noise.
        return filter_channel(grid, samples, residual_test.floor, profile, subcarriers, is_lowpass, dtype)._replace(
            residual_test=residual_test
        )
    result = joined(bands, spectra, len(samples), subcarriers, dtype)
    return Filtered(result, error / (len(subcarriers) or math.nan), noise, residual_test)
