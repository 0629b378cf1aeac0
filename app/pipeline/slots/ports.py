"""From a family's fit to what the reply says of each of its ports, in the units of the fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.estimators.protocol import ANGLE_FIELDS
from app.numerics.delay.spread import tap_statistics
from app.numerics.floors import TINY
from app.numerics.sparse.refinement import LEAST_RIDGE, solve
from app.numerics.types import Complexes, Floats, Integers
from app.pipeline.slots.fitting import Fitted
from app.receiver.time.doppler import Motion

_LITTLE_DIFFUSE = 0.1  # Of the power. With more, the paths do not count all that fades.


class PortPaths(NamedTuple):
    toa_s: Floats  # [paths]
    toa_std_s: Floats
    amplitudes: Complexes  # [antennas, paths], on the port's first pilot symbol.
    amplitude_variance: Floats
    angles: dict[str, Floats]  # Those of `ANGLE_FIELDS` that are known, each [paths].


class PortFit(NamedTuple):
    """Its channel is `shapes @ spectra`."""

    shapes: Complexes  # [symbols, modes]
    spectra: Complexes  # [antennas, modes, allocated subcarriers]
    error_variance: Floats  # [antennas, symbols]
    power: Floats  # [antennas] on the pilots, without bias.
    paths: PortPaths
    delays_s: tuple[float, float, float, float]  # First arrival, its deviation, mean delay and rms delay spread.
    diffuse_fraction: float
    motion: Motion
    window_s: tuple[float, float]
    resolution_s: float

    def coloured(self, colouring: Complexes) -> "PortFit":
        """For the antennas, from their mixtures."""
        shares, paths = abs(colouring) ** 2, self.paths
        spectra = np.tensordot(colouring, self.spectra, 1)
        return self._replace(
            spectra=spectra,
            error_variance=shares @ self.error_variance,
            power=np.mean(abs(spectra) ** 2, axis=2).sum(axis=1),
            paths=paths._replace(
                amplitudes=colouring @ paths.amplitudes, amplitude_variance=(shares + TINY) @ paths.amplitude_variance
            ),
        )


def port_fits(fitted: Fitted, pilot_symbols: Integers) -> Iterator[tuple[int, PortFit]]:
    family, modes, complete, observation = fitted.family, fitted.modes, fitted.complete, fitted.observation
    shape, weights, spectra, powers = fitted.rows.shape[:2], family.grid.weights, fitted.over_band(), fitted.powers
    assert observation.noise_variance is not None
    errors = np.einsum("psm,apm->aps", abs(modes.shapes) ** 2, fitted.errors) + powers[..., None] * modes.unexplained
    measured = (abs(observation.samples) ** 2 @ weights - observation.noise_variance).reshape(shape)
    measured += np.sum(abs(fitted.on_pilots[:, :, 1:]) ** 2 @ weights, axis=2)
    statistics = complete.delay_statistics or tap_statistics(complete.paths.toa_s, abs(complete.paths.amplitudes) ** 2)
    for row, port in enumerate(family.ports):
        rows, first_symbol = np.arange(shape[0]) * shape[1] + row, pilot_symbols[family.energies[row].any(1).argmax()]
        clearest = rows[np.argmax(powers[:, row] / observation.noise_variance[rows])]
        mean_s, spread_s = statistics.mean_delay_s[rows], statistics.rms_delay_spread_s[rows]
        centre_s = _mean(mean_s, powers[:, row])
        width_s = np.sqrt(_mean(spread_s**2 + (mean_s - centre_s) ** 2, powers[:, row]))
        arrival, paths = complete.first_arrival, _paths(fitted, row, rows, clearest, first_symbol)
        diffuse_fraction = _mean(complete.diffuse_fraction[rows], powers[:, row])
        is_sparse = len(paths.toa_s) and not diffuse_fraction > _LITTLE_DIFFUSE
        yield (
            port,
            PortFit(
                shapes=modes.shapes[row],
                spectra=spectra[:, row],
                error_variance=errors[:, row],
                power=measured[:, row],
                paths=paths,
                delays_s=(arrival.delay_s[clearest], arrival.std_s[clearest], centre_s, width_s),
                diffuse_fraction=diffuse_fraction,
                motion=fitted.motion.for_paths(len(paths.toa_s)) if is_sparse else fitted.motion,
                window_s=family.grid.window_s,
                resolution_s=family.grid.resolution_s,
            ),
        )


def _mean(values: Floats, weights: Floats) -> float:
    """Of those that are not NaN."""
    is_known = ~np.isnan(values)
    return float(np.average(values[is_known], weights=weights[is_known] + TINY)) if is_known.any() else np.nan


def _paths(fitted: Fitted, row: int, rows: Integers, clearest: int, symbol: int) -> PortPaths:
    """Where the antennas have paths of their own, those of the clearest row stand for them all."""
    grid, paths, noise = fitted.family.grid, fitted.complete.paths, fitted.observation.noise_variance
    assert paths.toa_std_s is not None
    assert paths.amplitude_std is not None
    assert noise is not None
    is_path = ~np.isnan(paths.toa_s[clearest])
    toa_s, spectra, shapes = paths.toa_s[clearest, is_path], fitted.on_pilots[:, row], fitted.modes.shapes[row, symbol]
    angles = {name: own[clearest, is_path] for name in ANGLE_FIELDS if (own := getattr(paths, name)) is not None}
    if not len(toa_s):
        return PortPaths(toa_s, toa_s, np.empty((len(rows), 0), complex), np.empty((len(rows), 0)), angles)
    are_common = bool((paths.toa_s[rows][:, is_path] == toa_s).all())
    # The estimator's own amplitudes go with its bounds, so only the further modes are fitted here.
    if fitted.further_amplitudes is None:
        rest, cells = (
            shapes[are_common:] @ spectra[:, are_common:],
            grid.to_cells(toa_s).clip(grid.earliest, grid.latest),
        )
        amplitudes = grid.at_carrier(cells, solve(grid.tables(rest), cells, LEAST_RIDGE).amplitudes)
    else:
        amplitudes = fitted.further_amplitudes[rows] @ shapes[1:]
    variance = np.outer(noise[rows] / noise[clearest], paths.amplitude_std[clearest, is_path] ** 2)
    if are_common:
        amplitudes += shapes[0] * paths.amplitudes[rows][:, is_path]
        variance = paths.amplitude_std[rows][:, is_path] ** 2
    errors = fitted.errors[:, row]
    variance *= (np.nan_to_num(errors / (errors[:, :1] + TINY), nan=1.0) @ abs(shapes) ** 2)[:, None]
    variance += fitted.modes.unexplained[row, symbol] * abs(amplitudes) ** 2
    amplitudes *= np.exp(2j * np.pi * fitted.family.shifts[row] * grid.spacing_hz * toa_s)
    return PortPaths(toa_s, paths.toa_std_s[clearest, is_path], amplitudes, variance, angles)
