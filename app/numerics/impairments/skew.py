"""Antennas that see the same paths, each after a delay of its own, as through cables of different lengths."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.delay.correlation import Tables
from app.numerics.impairments.explanation import Explanation, explain
from app.numerics.sparse.paths import PathModel, find_paths
from app.numerics.sparse.refinement import Fit, solve
from app.numerics.sparse.shift import Evidence
from app.numerics.types import Complexes, Floats

_TRIED_SHIFTS = 4
_MOST_STEPS, _MOST_ROUNDS = 6, 3
_SKEW_PENALTY = 4.0  # In log-likelihood, beyond that of naming its sample.
_LEAST_SKEW_SAMPLES = 0.05  # Less is what an array's own size does to each path, and not a cable.


class Skews(NamedTuple):
    delays_s: Floats  # [rows], from the earliest.
    std_s: Floats  # [rows]

    def gains(self, frequencies_hz: Floats) -> Complexes:
        """[rows, frequencies]."""
        return np.exp(-2j * np.pi * np.outer(self.delays_s, frequencies_hz))


def _row(tables: Tables, row: int) -> Tables:
    return tables._replace(values=tables.values[row : row + 1], power=tables.power[row : row + 1])


def _rough_skews_s(model: PathModel, template: PathModel) -> Floats:
    """[rows] the shift at which each row best matches the template's paths."""
    grid, shifts = model.grid, []
    precision = grid.pilots / model.noise_variance
    shape = np.mean(abs(template.fit.amplitudes) ** 2 / template.tables.power, axis=1)
    for row, snr in enumerate(model.tables.power * precision):
        evidence = Evidence(_row(model.tables, row), precision[row : row + 1], template.fit.delays, snr * shape)
        tried = [evidence.climb(cell)[0] for cell in (0.0, *evidence.likeliest_cells(_TRIED_SHIFTS))]
        shifts.append(max(tried, key=evidence.at))
    return np.array(shifts) * grid.cell_s


def _newton_step(fit: Fit, precision: Floats) -> tuple[Floats, Floats]:
    """[rows] how much later each row's paths all want to be, in cells, and the variance of that."""
    amplitudes, cross = fit.amplitudes, fit.cross.conj().T
    stiffness = np.vecdot(amplitudes.T, ((fit.curvature - cross @ fit.inverse @ fit.cross) @ amplitudes).T).real
    pull = np.vecdot(amplitudes.T, (fit.derivatives - cross @ amplitudes).T).real
    variance = 1 / (2 * precision * np.maximum(stiffness, 0) + 1)  # With a prior of one cell.
    return np.clip(2 * precision * pull * variance, -0.5, 0.5), variance


def _refined(model: PathModel, delays_s: Floats, start: Floats) -> tuple[Skews, PathModel]:
    """Skews and common paths in turn, from rough skews and the paths' delays in cells."""
    grid, hz = model.grid, model.grid.subcarriers * model.grid.spacing_hz
    precision, std_s = grid.pilots / model.noise_variance, np.zeros(len(delays_s))
    for _ in range(_MOST_STEPS):
        tables = grid.tables(model.samples / Skews(delays_s, std_s).gains(hz))
        step, variance = _newton_step(solve(tables, start, model.fit.ridge), precision)
        delays_s, std_s = delays_s + step * grid.cell_s, np.sqrt(variance) * grid.cell_s
        if (step**2 < 0.1 * variance).all():
            break
    aligned = model.samples / Skews(delays_s, std_s).gains(hz)
    return Skews(delays_s, std_s), find_paths(grid, aligned, None, len(model.fit.delays), False, grid.to_seconds(start))


def find_skews(plain: Explanation) -> tuple[Skews, Explanation] | None:
    """The skews, and the frame with them undone, if that explains it better than `plain`."""
    model, grid = plain.model, plain.model.grid
    rows, paths = len(model.samples), len(model.fit.delays)
    if rows < 2 or paths < 2:
        return None
    clearest = int(np.argmax(model.tables.power / model.noise_variance))
    template = find_paths(grid, model.samples[clearest : clearest + 1], None, paths)
    for _ in range(_MOST_ROUNDS):
        if not len(template.fit.delays):
            return None
        skews, template = _refined(model, _rough_skews_s(model, template), template.fit.delays)
        if np.ptp(skews.delays_s) < _LEAST_SKEW_SAMPLES * grid.resolution_s:
            return None
    # A row with next to no signal matches anywhere.
    is_sure = skews.std_s < grid.cell_s / 2
    if np.count_nonzero(is_sure) < 2:
        return None
    skews = skews._replace(delays_s=np.where(is_sure, skews.delays_s - skews.delays_s[is_sure].min(), 0))
    aligned = explain(plain.frame.divided(skews.gains(grid.subcarriers * grid.spacing_hz)))
    moved = int(np.sum(abs(skews.delays_s - np.median(skews.delays_s)) > 3 * skews.std_s))
    penalty = min(moved, rows - 1) * (math.log(grid.pilots) + _SKEW_PENALTY)
    return (skews, aligned) if moved and aligned.supersedes(plain, penalty) else None
