"""Paths from a frame: chooses where the search starts, and judges what its fit leaves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.numerics.delay.correlation import Tables
from app.numerics.delay.detectors import are_paths_unshared, are_splits_alike
from app.numerics.delay.grid import DelayGrid, KernelGrid, tables_of
from app.numerics.delay.noise import NoisePrior, detection_level, noise_variances, path_threshold
from app.numerics.delay.residual import ResidualFlags, ResidualTest, check_residual, scan_residual
from app.numerics.delay.synthesis import response, synthesise
from app.numerics.kernels.deadline import check_deadline
from app.numerics.kernels.jit import inner, kernel
from app.numerics.kernels.lazy import lazy
from app.numerics.kernels.linalg import squared
from app.numerics.sparse.lobes import Ambiguity, ambiguities, search_lobes
from app.numerics.sparse.missed import missed_energy
from app.numerics.sparse.order import gain_over, search
from app.numerics.sparse.refinement import LEAST_RIDGE, Fit, solve
from app.numerics.subspace import algorithm4
from app.numerics.types import Complexes, Floats, Integers

_FEW_PILOTS = 32
_MOST_PILOTS_FOR_SUBSPACE = 128
_EDGE_CELLS = 1e-6
WRAPPED_SHARE = 1 / 32  # Of the window. Paths this near both its ends are one cluster, which the ends cut in two.
_NO_DELAYS = np.empty(0)


class Assessment(NamedTuple):
    """Of a fit."""

    noise_variance: Floats  # [rows], never below the rounding of the fit.
    is_residual_white: bool
    flags: ResidualFlags
    missed_energy: float = 0.0  # On each row, in units of the noise on one tap.


@kernel
def _assess(grid: KernelGrid, samples: Complexes, tables: Tables, fit: Fit, prior: NoisePrior) -> Assessment:
    noise_variance = noise_variances(tables, fit.residual, len(fit.delays), prior)
    residual = np.empty_like(samples)
    synthesise(grid.axes, fit.delays, fit.amplitudes, grid.subcarriers, residual)
    for p in range(len(samples)):
        for n in range(samples.shape[1]):
            residual[p, n] = samples[p, n] - residual[p, n]
    is_inside, loudest, is_uneven, is_correlated, spectrum = scan_residual(
        grid.bins, residual, tables.power, noise_variance, prior.is_exact
    )

    energies, first, last = np.empty(fit.amplitudes.shape), np.inf, -np.inf
    for k, delay in enumerate(fit.delays):
        first, last = min(first, delay), max(last, delay)
        for p in range(len(samples)):
            energies[k, p] = (
                squared(fit.amplitudes[k, p]) * tables.pilots / (noise_variance[p] * fit.inverse[k, k].real)
            )
    before, after, width = first - tables.earliest, tables.latest - last, tables.latest - tables.earliest
    is_at_edge = before + after < WRAPPED_SHARE * width or (min(before, after) < _EDGE_CELLS and not tables.period)
    are_unlike = are_paths_unshared(energies) or are_splits_alike(fit.delays, fit.amplitudes, tables.sample)
    flags = ResidualFlags(is_uneven, is_correlated, is_at_edge, are_unlike)
    missed = _missed_energy(grid, tables, fit, spectrum, energies)
    return Assessment(noise_variance, not is_inside and loudest < 0, flags, missed)


@inner
def _missed_energy(grid: KernelGrid, tables: Tables, fit: Fit, spectrum: Floats, energies: Floats) -> float:
    """From the residual's [bins] power and the paths' [paths, rows] energies, both in noise variances."""
    bins, level = grid.bins, detection_level(tables)
    first = stop = 0
    for m in range(len(spectrum)):
        if bins.is_inside[m]:
            first, stop = first if stop else m, m + 1
    bins_in_a_cell = bins.transform.size / grid.to_cells.size
    places, strengths = np.empty(len(fit.delays)), np.zeros(len(fit.delays))
    for k in range(len(places)):
        places[k] = (fit.delays[k] + grid.axes.origin_cell) * bins_in_a_cell - bins.transform.first - first
        for energy in energies[k]:
            strengths[k] += energy / level
    return missed_energy(spectrum[first:stop], len(tables.power), bins.fill, places, strengths, level)


@kernel
def _search_frames(
    grid: KernelGrid, frames: Complexes, start: Floats, priors: NoisePrior, most: int, is_order_given: bool
) -> list[tuple[Tables, Fit, Assessment]]:
    """From [frames, rows, pilots] to assessed fits in one call, so that other threads have the GIL throughout."""
    results = []
    for f in range(len(frames)):
        tables, prior = tables_of(grid, frames[f]), NoisePrior(priors.variance[f], priors.is_exact)
        fit = search(tables, start, prior, most, is_order_given)
        results.append((tables, fit, _assess(grid, frames[f], tables, fit, prior)))
    return results


@dataclass
class PathModel:
    """Paths fitted to [rows, pilots] samples."""

    grid: DelayGrid
    samples: Complexes
    tables: Tables
    fit: Fit
    prior: NoisePrior
    assessment: Assessment
    is_shrunk: bool = True  # Whether the response takes Wiener amplitudes.
    earlier_rows: int = 0  # The last rows are earlier frames, which inform the delays and are not reported.
    history: tuple[Floats, Floats] | None = None  # Then each row's age in frames, and its labels as in `Memory`.

    @property
    def noise_variance(self) -> Floats:
        return self.assessment.noise_variance

    @property
    def antennas(self) -> int:
        """The first rows, which are the frame's own."""
        return len(self.samples) - self.earlier_rows

    def with_fit(self, fit: Fit, prior: NoisePrior) -> "PathModel":
        assessment = _assess(self.grid.for_kernels, self.samples, self.tables, fit, prior)
        return PathModel(self.grid, self.samples, self.tables, fit, prior, assessment, earlier_rows=self.earlier_rows)

    @property
    def residual(self) -> Complexes:
        """[rows, pilots]."""
        fitted = response(self.grid, self.fit.delays, self.fit.amplitudes, self.grid.subcarriers)
        return np.subtract(self.samples, fitted, out=fitted)

    @lazy
    def residual_test(self) -> ResidualTest:
        noise_variance, is_residual_white, flags, _ = self.assessment
        if is_residual_white:
            return ResidualTest.nothing(noise_variance, flags)
        residual_test = check_residual(self.grid, self.residual, self.tables.power, noise_variance, self.prior.is_exact)
        return residual_test._replace(flags=flags)

    @lazy
    def ambiguities(self) -> list[Ambiguity]:
        return ambiguities(self.tables, self.fit, self.prior) if self.grid.has_ambiguity_lobes else []

    def keeping(self, paths: Integers) -> "PathModel":
        """Some of the paths, with their amplitudes fitted anew."""
        return self.with_fit(solve(self.tables, self.fit.delays[paths], self.fit.ridge), self.prior)

    @property
    def delays_s(self) -> Floats:
        return self.grid.to_seconds(self.fit.delays)

    @property
    def amplitudes(self) -> Complexes:
        """[rows, paths], at the carrier."""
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
    """Maximum-likelihood paths that all rows share.

    Args:
        samples: [rows, pilots].
        noise_variance: [rows], if it is known.
        most: The number of paths if `is_order_given`, else a limit on it.
        start_s: Delays to begin with.
    """
    given = None if noise_variance is None else noise_variance[None]
    return find_paths_in_each(grid, samples[None], given, most, is_order_given, start_s)[0]


def find_paths_in_each(
    grid: DelayGrid,
    frames: Complexes,
    noise_variance: Floats | None,
    most: int,
    is_order_given: bool,
    start_s: Floats = _NO_DELAYS,
) -> list[PathModel]:
    """`find_paths` for each of [frames, rows, pilots], with [frames, rows] noise variances if they are known."""
    priors, start = _noise_prior(frames.shape[:2], noise_variance), _starting_cells(grid, start_s)
    firsts = _searched(grid, frames, start, priors, most, is_order_given)
    return [_second_opinion(_from_true_floor(first, most, is_order_given), most, is_order_given) for first in firsts]


def _searched(
    grid: DelayGrid, frames: Complexes, start: Floats, priors: NoisePrior, most: int, is_order_given: bool
) -> list[PathModel]:
    check_deadline()
    if grid.has_ambiguity_lobes:
        results = []
        for f, frame in enumerate(frames):
            prior = NoisePrior(priors.variance[f], priors.is_exact)
            near = search_lobes(grid.tables(frame), start, prior, most, is_order_given)
            prior = prior._replace(variance=prior.variance[None])
            results += _search_frames(grid.for_kernels, frame[None], near, prior, most, is_order_given)
    else:
        results = _search_frames(grid.for_kernels, frames, start, priors, most, is_order_given)
    return [
        PathModel(grid, frames[f], tables, fit, NoisePrior(priors.variance[f], priors.is_exact), assessment)
        for f, (tables, fit, assessment) in enumerate(results)
    ]


def _searched_again(model: PathModel, start: Floats, prior: NoisePrior, most: int, is_order_given: bool) -> PathModel:
    priors = NoisePrior(prior.variance[None], prior.is_exact)
    return _searched(model.grid, model.samples[None], start, priors, most, is_order_given)[0]


def _from_true_floor(model: PathModel, most: int, is_order_given: bool) -> PathModel:
    """Many paths of like strength pass for noise to each other. The bins that hold none show the true floor."""
    if model.prior.is_exact or is_order_given or len(model.fit.delays) >= most or not model.residual_test.is_inside:
        return model
    return _searched_again(model, model.fit.delays, NoisePrior(model.residual_test.floor, False), most, False)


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
    rival = _searched_again(model, start, model.prior, most, is_order_given)
    order = len(rival.fit.delays)
    penalty = (order - len(fit.delays)) * path_threshold(tables, order, model.prior)
    return rival if gain_over(tables, rival.fit, fit, model.prior) > penalty + 0.1 else model


def paths_at(grid: DelayGrid, samples: Complexes, noise_variance: Floats | None, delays_s: Floats) -> PathModel:
    """Least-squares amplitudes at the given delays, which may lie outside the window: step 5 of Algorithm 4."""
    window_s = (
        min(grid.window_s[0], delays_s.min(initial=np.inf)),
        max(grid.window_s[1], delays_s.max(initial=-np.inf)),
    )
    wide = grid if window_s == grid.window_s else DelayGrid(grid.subcarriers, grid.spacing_hz, grid.weights, window_s)
    tables, prior = wide.tables(samples), _noise_prior(len(samples), noise_variance)
    fit = solve(tables, _starting_cells(wide, delays_s), LEAST_RIDGE)
    assessment = _assess(wide.for_kernels, samples, tables, fit, prior)
    return PathModel(wide, samples, tables, fit, prior, assessment, is_shrunk=False)
