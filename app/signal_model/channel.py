"""One port's channel over antennas, time and frequency, with its error."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.scaling import mean_power
from app.numerics.delay.spread import DelayStatistics, FirstArrival
from app.numerics.floors import TINY
from app.numerics.types import Complexes, Floats, Integers
from app.signal_model.doppler import CfoAndDoppler
from app.signal_model.paths import Paths
from app.signal_model.timing import Timing


class ChannelModel(NamedTuple):
    """H[antenna, symbol, subcarrier] = Σₘ basis[symbol, m] spectra[antenna, m, subcarrier], later by `delays_s`.

    This is a basis expansion in time, whose terms are the *modes*. A frame has one symbol and one mode.
    """

    basis: Complexes  # [symbols, modes]
    spectra: Complexes  # [antennas, modes, subcarriers]
    subcarriers: Integers  # Signed.
    error_variance: Floats  # [antennas, symbols] the expected squared error of H.
    paths: Paths  # With both bounds, and the amplitudes on the port's first pilot symbol.
    first_arrival: FirstArrival
    delay_statistics: DelayStatistics | None  # None where they are those of the paths.
    diffuse_fraction: Floats  # [antennas]
    doppler: CfoAndDoppler
    grid: DelayGrid  # The pilots and the window that it was estimated on.
    samples: Complexes  # [antennas, modes, pilots] the spectra there: the first as measured, the others as fitted.
    sample_noise: Floats  # [antennas] the variance of the first.
    timing: Timing = Timing()
    delays_s: Floats | None = None  # [symbols] as `timing` gives them; None if that is steady.
    common_phase_rad: Floats | None = None  # [symbols], which is in `basis`; None if nothing shows it.

    def at(self, symbols: Integers | int, dtype: type = np.complex128, out: Complexes | None = None) -> Complexes:
        """H as [antennas, symbols, subcarriers], or [antennas, subcarriers] for one symbol."""
        result = np.matmul(self.basis[symbols].astype(dtype), self.spectra.astype(dtype, copy=False), out=out)
        if self.delays_s is not None:
            result *= np.exp(
                -2j * np.pi * self.grid.spacing_hz * np.multiply.outer(self.delays_s[symbols], self.subcarriers)
            )
        return result

    def with_timing(self, timing: Timing, times_s: Floats) -> "ChannelModel":
        """For a channel that was estimated as on its first pilot symbol. `times_s` are the symbols'."""
        if timing.is_steady:
            return self._replace(timing=timing)
        antennas = len(self.spectra)
        std_s = timing.clock_offset_std * (times_s.mean() - timing.start_s) if timing.drift else 0.0
        moved = self.with_delays_moved(np.zeros(antennas), np.full(antennas, std_s))
        return moved._replace(timing=timing, delays_s=timing.delays_s(times_s))

    def with_common_phase(self, phases_rad: Floats, variances: Floats) -> "ChannelModel":
        """Turned by a phase on each symbol, which has these [symbols] errors."""
        turned = self._replace(basis=self.basis * np.exp(1j * phases_rad)[:, None], common_phase_rad=phases_rad)
        return turned.with_more_error(variances)

    def with_more_error(self, shares: Floats) -> "ChannelModel":
        """By [symbols] or [antennas, symbols] shares of its power."""
        return self._replace(error_variance=self.error_variance + np.maximum(self.power, 0)[:, None] * shares)

    @property
    def power(self) -> Floats:
        """[antennas] the mean of |H|² on the pilots, without bias. It may be negative."""
        by_mode = mean_power(self.samples.reshape(-1, self.grid.pilots), self.grid.weights)
        return by_mode.reshape(self.samples.shape[:2]).sum(axis=1) - self.sample_noise

    def times(self, at_carrier: Complexes | Floats, over_band: Complexes | Floats) -> "ChannelModel":
        """Through [antennas, 1] gains at subcarrier 0, which are [antennas, 1 or subcarriers] over the band."""
        assert self.paths.amplitude_std is not None
        powers = np.mean(abs(over_band if over_band.size else at_carrier) ** 2, axis=1)
        paths = replace(
            self.paths,
            amplitudes=self.paths.amplitudes * at_carrier,
            amplitude_std=self.paths.amplitude_std * abs(at_carrier),
        )
        return self._replace(
            spectra=self.spectra * over_band[:, None],
            error_variance=self.error_variance * powers[:, None],
            paths=paths,
            samples=self.samples * np.sqrt(powers)[:, None, None],
            sample_noise=self.sample_noise * powers,
        )

    def with_delays_moved(self, delays_s: Floats, std_s: Floats) -> "ChannelModel":
        """With all that it says of delays later by [antennas] values that have these errors. H stays as it is."""
        paths = replace(self.paths, toa_s=self.paths.toa_s + delays_s[:, None])
        arrival, statistics = self.first_arrival, self.delay_statistics
        return self._replace(
            paths=paths.with_timing_error(std_s[:, None], self.grid),
            first_arrival=FirstArrival(arrival.delay_s + delays_s, np.hypot(arrival.std_s, std_s)),
            delay_statistics=statistics and statistics._replace(mean_delay_s=statistics.mean_delay_s + delays_s),
        )

    def coloured(self, colouring: Complexes) -> "ChannelModel":
        """On the antennas, from whitened rows that share their delays. `colouring` is [antennas, rows]."""
        assert self.paths.amplitude_std is not None
        shares, powers = abs(colouring) ** 2, np.maximum(self.power, 0)
        first_row = np.zeros(len(colouring), np.int64)
        paths = replace(
            self.paths.take(first_row),
            amplitudes=colouring @ self.paths.amplitudes,
            amplitude_std=np.sqrt((shares + TINY) @ self.paths.amplitude_std**2),  # A bound may be infinite.
        )
        return self._replace(
            spectra=np.tensordot(colouring, self.spectra, 1),
            error_variance=shares @ self.error_variance,
            paths=paths,
            first_arrival=FirstArrival(*(each[first_row] for each in self.first_arrival)),
            delay_statistics=self.delay_statistics and pooled(self.delay_statistics, powers, len(colouring)),
            diffuse_fraction=np.full(len(colouring), weighted_mean(self.diffuse_fraction, powers)),
            samples=np.tensordot(colouring, self.samples, 1),
            sample_noise=shares @ self.sample_noise,
        )


def weighted_mean(values: Floats, weights: Floats) -> float:
    """Of those that are not NaN."""
    is_known = ~np.isnan(values)
    if not is_known.any():
        return np.nan
    weights = weights[is_known] + TINY
    return float(values[is_known] @ weights / weights.sum())


def pooled(statistics: DelayStatistics, powers: Floats, antennas: int) -> DelayStatistics:
    """Of the sum of the rows' power delay profiles, repeated for so many antennas."""
    first_s, means_s, spreads_s = statistics
    mean_s = weighted_mean(means_s, powers)
    spread_s = np.sqrt(weighted_mean(spreads_s**2 + (means_s - mean_s) ** 2, powers))
    return DelayStatistics(*(np.full(antennas, each) for each in (np.fmin.reduce(first_s), mean_s, spread_s)))
