"""Paths from a frame: chooses where the search starts, and judges what its fit leaves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.numerics.delay.correlation import Tables
from app.numerics.delay.grid import DelayGrid, KernelGrid, tables_of
from app.numerics.delay.noise import NoisePrior, noise_variances, path_threshold
from app.numerics.delay.residual import Leftover, examine, find_strays
from app.numerics.delay.synthesis import response, synthesise
from app.numerics.kernels.deadline import check_deadline
from app.numerics.kernels.jit import kernel
from app.numerics.kernels.lazy import lazy
from app.numerics.sparse.accuracy import Report, report
from app.numerics.sparse.order import gain_over, search
from app.numerics.sparse.refinement import LEAST_RIDGE, Fit, solve
from app.numerics.subspace import algorithm4
from app.numerics.types import Complexes, Floats, Integers

_FEW_PILOTS = 32
_MOST_PILOTS_FOR_SUBSPACE = 128
_NO_DELAYS = np.empty(0)
_UNREPORTED = (False, np.empty(0, np.int64))


@kernel
def _assess(grid: KernelGrid, samples: Complexes, tables: Tables, fit: Fit, prior: NoisePrior) -> tuple[Floats, bool]:
    """[antennas] noise variance, and whether the residual looks like that noise alone."""
    noise_variance = noise_variances(tables, fit.residual, len(fit.delays), prior)
    residual = synthesise(grid.axes, fit.delays, fit.amplitudes, grid.subcarriers)
    for p in range(len(samples)):
        for n in range(samples.shape[1]):
            residual[p, n] = samples[p, n] - residual[p, n]
    _, is_inside, loudest_outside = find_strays(grid.bins, residual, tables.power, noise_variance, prior.is_exact)
    return noise_variance, not is_inside and loudest_outside < 0


@kernel
def _search_frames(
    grid: KernelGrid,
    frames: Complexes,
    start: Floats,
    priors: NoisePrior,
    most: int,
    is_order_given: bool,
    reporting: tuple[bool, Integers],
) -> tuple[list[tuple[Tables, Fit, Floats, bool]], list[Report]]:
    """From [frames, antennas, pilots] to assessed fits in one call, so that other threads have the GIL throughout.

    Args:
        reporting: Whether to report on the fits too, and at which subcarriers.
    """
    (count, antennas, pilots), (is_reported, subcarriers) = frames.shape, reporting
    results, reports = [], []
    for f in range(count):
        tables, prior = tables_of(grid, frames[f]), NoisePrior(priors.variance[f], priors.is_exact)
        fit = search(tables, start, prior, most, is_order_given)
        noise_variance, is_white = _assess(grid, frames[f], tables, fit, prior)
        results.append((tables, fit, noise_variance, is_white))
        if is_reported:
            variances = noise_variance, prior.variance if prior.is_exact else np.empty(0)
            is_shrunk: Any = np.bool_(True)  # For a literal True, Numba would compile `report` a second time.
            reports.append(report(grid.axes, fit, pilots, variances, antennas, subcarriers, is_shrunk))
    return results, reports


@dataclass
class PathModel:
    """Paths fitted to [antennas, pilots] samples."""

    grid: DelayGrid
    samples: Complexes
    tables: Tables
    fit: Fit
    prior: NoisePrior
    noise_variance: Floats  # [antennas], never below the rounding of the fit.
    is_residual_white: bool
    is_shrunk: bool = True  # Whether the response takes Wiener amplitudes.

    def with_fit(self, fit: Fit, prior: NoisePrior) -> "PathModel":
        verdict = _assess(self.grid.for_kernels, self.samples, self.tables, fit, prior)
        return PathModel(self.grid, self.samples, self.tables, fit, prior, *verdict)

    @lazy
    def residual(self) -> Complexes:
        """[antennas, pilots]."""
        fitted = response(self.grid, self.fit.delays, self.fit.amplitudes, self.grid.subcarriers)
        return np.subtract(self.samples, fitted, out=fitted)

    @lazy
    def leftover(self) -> Leftover:
        if self.is_residual_white:
            return Leftover.nothing(self.noise_variance)
        return examine(self.grid, self.residual, self.tables.power, self.noise_variance, self.prior.is_exact)

    def keeping(self, paths: Integers) -> "PathModel":
        """Some of the paths, with their amplitudes fitted anew."""
        return self.with_fit(solve(self.tables, self.fit.delays[paths], self.fit.ridge), self.prior)

    @property
    def delays_s(self) -> Floats:
        return self.grid.to_seconds(self.fit.delays)

    @property
    def amplitudes(self) -> Complexes:
        """[antennas, paths], at the carrier."""
        return self.grid.at_carrier(self.fit.delays, self.fit.amplitudes)


def _noise_prior(shape: int | tuple[int, ...], given: Floats | None) -> NoisePrior:
    return NoisePrior(np.full(shape, np.inf), False) if given is None else NoisePrior(given, True)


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
    prior = _noise_prior(len(samples), noise_variance)
    first = _searched(grid, samples, _starting_cells(grid, start_s), prior, most, is_order_given)
    return reconsider(first, most, is_order_given)


def first_fits(
    grid: DelayGrid,
    frames: Complexes,
    noise_variance: Floats | None,
    most: int,
    is_order_given: bool,
    subcarriers: Integers,
) -> tuple[list[PathModel], list[Report]]:
    """The first half of `find_paths`, for [frames, antennas, pilots] at once. `reconsider` is the second.

    It seldom changes a model, so each comes with its report at the subcarriers.
    """
    priors = _noise_prior(frames.shape[:2], noise_variance)
    return _each_searched(grid, frames, _NO_DELAYS, priors, most, is_order_given, (True, subcarriers))


def reconsider(model: PathModel, most: int, is_order_given: bool) -> PathModel:
    """The model, or a better one where a first search is known to go wrong."""
    if not (model.prior.is_exact or is_order_given) and len(model.fit.delays) < most and model.leftover.is_inside:
        # Many paths of like strength pass for noise to each other. The bins that hold none show the true floor.
        prior = NoisePrior(model.leftover.floor, False)
        model = _searched(model.grid, model.samples, model.fit.delays, prior, most, False)
    return _second_opinion(model, most, is_order_given)


def _each_searched(
    grid: DelayGrid,
    frames: Complexes,
    start: Floats,
    priors: NoisePrior,
    most: int,
    is_order_given: bool,
    reporting: tuple[bool, Integers],
) -> tuple[list[PathModel], list[Report]]:
    check_deadline()
    results, reports = _search_frames(grid.for_kernels, frames, start, priors, most, is_order_given, reporting)
    models = [
        PathModel(grid, frames[f], tables, fit, NoisePrior(priors.variance[f], priors.is_exact), noise, is_white)
        for f, (tables, fit, noise, is_white) in enumerate(results)
    ]
    return models, reports


def _searched(
    grid: DelayGrid, samples: Complexes, start: Floats, prior: NoisePrior, most: int, is_order_given: bool
) -> PathModel:
    priors = NoisePrior(prior.variance[None], prior.is_exact)
    (model,), _ = _each_searched(grid, samples[None], start, priors, most, is_order_given, _UNREPORTED)
    return model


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
    rival = _searched(grid, model.samples, start, model.prior, most, is_order_given)
    order = len(rival.fit.delays)
    price = (order - len(fit.delays)) * path_threshold(tables, order, model.prior)
    return rival if gain_over(tables, rival.fit, fit, model.prior) > price + 0.1 else model


def paths_at(grid: DelayGrid, samples: Complexes, noise_variance: Floats | None, delays_s: Floats) -> PathModel:
    """Least-squares amplitudes at the given delays, which may lie outside the window: step 5 of Algorithm 4."""
    window_s = (
        min(grid.window_s[0], delays_s.min(initial=np.inf)),
        max(grid.window_s[1], delays_s.max(initial=-np.inf)),
    )
    wide = grid if window_s == grid.window_s else DelayGrid(grid.subcarriers, grid.spacing_hz, grid.weights, window_s)
    tables, prior = wide.tables(samples), _noise_prior(len(samples), noise_variance)
    fit = solve(tables, _starting_cells(wide, delays_s), LEAST_RIDGE)
    verdict = _assess(wide.for_kernels, samples, tables, fit, prior)
    return PathModel(wide, samples, tables, fit, prior, *verdict, is_shrunk=False)
