"""Paths from a frame: chooses where the search starts, and turns its fit into bounds and a response."""

from dataclasses import dataclass, replace

import numpy as np

from app.numerics import algorithm4
from app.numerics.accuracy import response_error, shrink, tabulate
from app.numerics.correlation import Tables
from app.numerics.deadline import check_deadline
from app.numerics.grid import DelayGrid
from app.numerics.lazy import lazy
from app.numerics.noise import NoisePrior, noise_variances, path_threshold
from app.numerics.order import gain_over, search
from app.numerics.refinement import LEAST_RIDGE, Fit, solve
from app.numerics.residual import Leftover, examine
from app.numerics.synthesis import response
from app.numerics.types import Complexes, Floats, Integers

_FEW_PILOTS = 32
_MOST_PILOTS_FOR_SUBSPACE = 128
_NO_DELAYS = np.empty(0)


@dataclass(frozen=True)
class PathModel:
    """Paths fitted to [antennas, pilots] samples."""

    grid: DelayGrid
    samples: Complexes
    tables: Tables
    fit: Fit
    prior: NoisePrior
    is_shrunk: bool = True

    @lazy
    def noise_variance(self) -> Floats:
        """[antennas], never below the rounding of the fit."""
        return noise_variances(self.tables, self.fit.residual, len(self.fit.delays), self.prior)

    @lazy
    def precision(self) -> Floats:
        return self.grid.pilots / self.noise_variance

    @lazy
    def _posterior(self) -> tuple[Complexes, Complexes]:
        if self.is_shrunk:
            return shrink(self.fit, self.precision)
        return self.fit.amplitudes, self.fit.inverse

    @lazy
    def residual(self) -> Complexes:
        """[antennas, pilots]."""
        fitted = response(self.grid, self.fit.delays, self.fit.amplitudes, self.grid.subcarriers)
        return np.subtract(self.samples, fitted, out=fitted)

    @lazy
    def leftover(self) -> Leftover:
        return examine(self.grid, self.residual, self.tables.power, self.noise_variance, self.prior.is_exact)

    def keeping(self, paths: Integers) -> "PathModel":
        """Some of the paths, with their amplitudes fitted anew."""
        return replace(self, fit=solve(self.tables, self.fit.delays[paths], self.fit.ridge))

    @property
    def delays_s(self) -> Floats:
        return self.grid.to_seconds(self.fit.delays)

    @property
    def amplitudes(self) -> Complexes:
        """[antennas, paths], at the carrier."""
        return self.grid.at_carrier(self.fit.delays, self.fit.amplitudes)

    def table(self, antennas: int, noise_variance: Floats) -> tuple[Floats, Complexes, Floats, Floats]:
        """Delays, amplitudes and their Cramér-Rao deviations, as `accuracy.tabulate` lists them."""
        grid = self.grid
        centre_radians = grid.radians_per_subcarrier * grid.centre_subcarrier
        return tabulate(self.fit, grid.pilots / noise_variance, antennas, grid.origin_cell, grid.cell_s, centre_radians)

    def response(self, subcarriers: Integers, antennas: int | None = None) -> Complexes:
        """[antennas, subcarriers], for the first so many antennas or for all."""
        amplitudes = np.ascontiguousarray(self._posterior[0][:, :antennas])
        return response(self.grid, self.fit.delays, amplitudes, subcarriers)

    def error_variance(self, subcarriers: Integers) -> Floats:
        """[antennas] expected mean squared error of `response`, if these paths are all there is."""
        offsets = subcarriers - self.grid.centre_subcarrier
        return response_error(self.fit, *self._posterior, self.precision, offsets, self.grid.radians_per_subcarrier)


def noise_prior(antennas: int, noise_variance: Floats | None) -> NoisePrior:
    return (
        NoisePrior(np.array([np.inf] * antennas), False) if noise_variance is None else NoisePrior(noise_variance, True)
    )


def find_paths(
    grid: DelayGrid,
    samples: Complexes,
    noise_variance: Floats | None,
    most: int,
    is_order_given: bool = False,
    start_s: Floats = _NO_DELAYS,
) -> PathModel:
    """Maximum-likelihood paths that all antennas share.

    Args:
        samples: [antennas, pilots].
        noise_variance: [antennas], if it is known.
        most: The number of paths if `is_order_given`, else a limit on it.
        start_s: Delays to begin with.
    """
    check_deadline()
    tables, prior = grid.tables(samples), noise_prior(len(samples), noise_variance)
    fit = search(tables, _starting_cells(grid, start_s), prior, most, is_order_given)
    model = PathModel(grid, samples, tables, fit, prior)
    if noise_variance is None and not is_order_given and len(fit.delays) < most and model.leftover.is_inside:
        # Many paths of like strength pass for noise to each other. The bins that hold none show the true floor.
        check_deadline()
        prior = NoisePrior(model.leftover.floor, False)
        model = PathModel(grid, samples, tables, search(tables, fit.delays, prior, most, False), prior)
    return _second_opinion(model, most, is_order_given)


def _starting_cells(grid: DelayGrid, delays_s: Floats) -> Floats:
    return np.clip(grid.to_cells(delays_s), grid.earliest, grid.latest) if len(delays_s) else _NO_DELAYS


def _second_opinion(model: PathModel, most: int, is_order_given: bool) -> PathModel:
    """Search again from Block-ESPRIT where peaks mislead: few pilots for the paths, or little explained."""
    grid, tables, fit = model.grid, model.tables, model.fit
    if grid.pilots > _MOST_PILOTS_FOR_SUBSPACE:
        return model
    is_crowded = grid.pilots <= max(_FEW_PILOTS, 8 * len(fit.delays))
    if not (is_crowded or is_order_given or sum(fit.residual.tolist()) > 0.3 * sum(tables.power.tolist())):
        return model
    whitened = model.samples / np.sqrt(model.noise_variance)[:, None]
    paths = most if is_order_given else algorithm4.noiseless_rank(grid, whitened)
    if not 0 < paths <= min(most, algorithm4.most_paths(grid.subcarriers)):
        return model
    start = _starting_cells(grid, algorithm4.common_support(grid, whitened, paths, "esprit", 0))
    rival = search(tables, start, model.prior, most, is_order_given)
    price = (len(rival.delays) - len(fit.delays)) * path_threshold(tables, len(rival.delays), model.prior)
    if gain_over(tables, rival, fit, model.prior) > price + 0.1:
        return PathModel(grid, model.samples, tables, rival, model.prior)
    return model


def paths_at(grid: DelayGrid, samples: Complexes, noise_variance: Floats | None, delays_s: Floats) -> PathModel:
    """Least-squares amplitudes at the given delays, which may lie outside the window: step 5 of Algorithm 4."""
    window_s = (
        min(grid.window_s[0], delays_s.min(initial=np.inf)),
        max(grid.window_s[1], delays_s.max(initial=-np.inf)),
    )
    wide = grid if window_s == grid.window_s else DelayGrid(grid.subcarriers, grid.spacing_hz, grid.weights, window_s)
    tables = wide.tables(samples)
    fit = solve(tables, _starting_cells(wide, delays_s), LEAST_RIDGE)
    return PathModel(wide, samples, tables, fit, noise_prior(len(samples), noise_variance), is_shrunk=False)
