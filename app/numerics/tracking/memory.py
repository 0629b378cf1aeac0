"""Delays and path powers across frames: earlier frames, aligned in time, join the fit as more rows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.synthesis import response
from app.numerics.sparse.paths import PathModel, find_paths
from app.numerics.sparse.shift import Evidence
from app.numerics.tracking.drift import Drifts, Spread, drifts_of
from app.numerics.tracking.timing import Timing, follow_timing
from app.numerics.types import Booleans, Complexes, Floats

FRAMES = 16
_MOST_ROWS, _MOST_VALUES = 128, 1 << 18  # Bound a stream's memory whatever its frames' size.

# In log-likelihood.
_PATH_PENALTY = 3.0  # What fitting a delay and a power to the frame itself gains by chance, with a margin.
_RESTART_MARGIN = 3.0

_MOST_WIDENING = 1.25  # Of the band. On a wider one, earlier frames would vouch for detail that they never saw.
_REPEATED_SHARE, _REPEATED_BY_CHANCE = 0.25, 1e-5  # Of a row's noise that another row has too; and how seldom.


@dataclass(frozen=True)
class Memory:
    """Earlier frames, newest first, in units of their noise. Kept as paths plus residual, they suit any layout."""

    delays_s: Floats  # [paths]
    amplitudes: Complexes  # [rows, paths], at the carrier.
    residuals: Complexes  # [rows, pilots], white.
    ages: Floats  # [rows], in frames.
    labels: Floats  # [rows, 3] the caller's own. The last is a gain, which follows the row as it is scaled.
    resolution_s: float
    timing: Timing
    drifts_s: Floats  # [paths], from one frame to the next.
    spread: Spread
    alignment_std_s: Floats  # [paths] what aligning the frames added to the error of the newest one's delays.


def _powers(amplitudes: Complexes, pilots: int) -> Floats:
    """[paths] in units of the noise on one tap, from [rows, paths] amplitudes in units of a pilot's noise."""
    return np.maximum(pilots * np.mean(abs(amplitudes) ** 2, axis=0) - 1, 0.1)


def _residuals_on(memory: Memory, grid: DelayGrid, shift_s: float) -> Complexes:
    """[rows, pilots], white. They turn about the carrier as the paths do, and so keep their phase against them."""
    residuals = memory.residuals[:, : grid.pilots]
    if lacking := grid.pilots - residuals.shape[1]:
        # Repeated noise would look like paths. The seed makes a stream repeatable, and differs in every frame.
        draws = np.random.default_rng(residuals[0, :1].view(np.uint64)).standard_normal((len(residuals), 2 * lacking))
        residuals = np.hstack([residuals, draws.view(complex) / math.sqrt(2)])
    return residuals * np.exp(-2j * np.pi * grid.spacing_hz * shift_s * grid.subcarriers)


def _is_repeated(residuals: Complexes, alone: PathModel) -> Booleans:
    """[rows] those whose noise has come again, as in a recording that loops. It must not count twice."""
    own = alone.residual * np.sqrt(alone.grid.weights)
    energies = np.outer(np.vecdot(residuals, residuals).real, np.vecdot(own, own).real)
    dof = max(alone.grid.pilots - len(alone.fit.delays) - 1, 1)
    least = max(_REPEATED_SHARE, 1 - _REPEATED_BY_CHANCE ** (1 / dof))
    return (abs(residuals @ own.conj().T) ** 2 >= least * energies).any(axis=1)


def _paths_on(grid: DelayGrid, delays_s: Floats, amplitudes: Complexes) -> Complexes:
    delays = grid.to_cells(delays_s)
    return response(grid, delays, grid.at_centre(delays, amplitudes), grid.subcarriers)


def _scaled(labels: Floats, factors: Floats | float) -> Floats:
    return np.column_stack([labels[:, :2], labels[:, 2] * factors])


def _remembered(
    model: PathModel, ages: Floats, labels: Floats, timing: Timing, drifts: Drifts, applied_s: Floats
) -> Memory:
    """The rows were aligned by drifts of `applied_s`, and are now aligned by the new ones."""
    grid, changes_s = model.grid, drifts.per_frame_s - applied_s
    rows = slice(min(np.count_nonzero(ages < FRAMES - 1), _MOST_ROWS, max(_MOST_VALUES // grid.pilots, 1)))
    delays_s, amplitudes, residuals = model.delays_s, model.amplitudes[rows], model.residual[rows]
    if changes_s.any():
        # To first order, about the middle of the band, where the amplitudes are independent of the delays.
        hz = (grid.subcarriers - grid.centre_subcarrier) * grid.spacing_hz
        moves_s = (ages[rows, None] - drifts.lags) * changes_s
        residuals = residuals - 2j * np.pi * hz * _paths_on(grid, delays_s, amplitudes * moves_s)
        delays_s = delays_s + drifts.lags * changes_s
        amplitudes = grid.at_carrier(grid.to_cells(delays_s), model.fit.amplitudes)[rows]
    unit = np.sqrt(model.residual_test.floor[rows, None])
    return Memory(
        delays_s=delays_s,
        amplitudes=amplitudes / unit,
        residuals=residuals * (np.sqrt(grid.weights * grid.pilots) / unit),
        ages=ages[rows] + 1,
        labels=_scaled(labels[rows], 1 / unit[:, 0]),
        resolution_s=grid.resolution_s,
        timing=timing,
        drifts_s=drifts.per_frame_s,
        spread=drifts.spread,
        alignment_std_s=np.sqrt(timing.error_s2 + drifts.lags**2 * (drifts.variance_s2 + changes_s**2)),
    )


def _afresh(alone: PathModel, labels: Floats, spread: Spread) -> tuple[PathModel, Memory]:
    none = np.zeros(len(alone.fit.delays))
    return alone, _remembered(alone, np.zeros(alone.antennas), labels, Timing(), Drifts(none, none, none, spread), none)


def _inherited_s(memory: Memory, expected_s: Floats, model: PathModel) -> Floats:
    """[paths] the drift of the remembered path that each of the model's continues, or none."""
    if not memory.drifts_s.any():
        return np.zeros(len(model.fit.delays))
    distances_s = abs(model.delays_s[:, None] - expected_s)
    return memory.drifts_s[distances_s.argmin(axis=1)] * (distances_s.min(axis=1) < model.grid.resolution_s / 2)


def follow(
    memory: Memory | None, alone: PathModel, most: int, is_order_given: bool, labels: Floats | None = None
) -> tuple[PathModel, Memory]:
    """Paths fitted to this frame and the remembered ones, whose rows follow the frame's; and the next memory.

    It starts afresh when the frame's own paths explain it better than the remembered ones, at any shift.

    Args:
        alone: The frame's own fit.
        labels: Of its rows, as in `Memory`.
    """
    labels = np.zeros((alone.antennas, 3)) if labels is None else labels
    grid, samples, noise_variance = alone.grid, alone.samples, alone.residual_test.floor
    if memory is None or len(memory.delays_s) > most or memory.resolution_s > _MOST_WIDENING * grid.resolution_s:
        return _afresh(alone, labels, Spread())

    precision, expected_s = grid.pilots / noise_variance, memory.delays_s + memory.drifts_s
    remembered = Evidence(alone.tables, precision, grid.to_cells(expected_s), _powers(memory.amplitudes, grid.pilots))
    shift, timing = follow_timing(remembered, memory.timing, grid.cell_s) if len(expected_s) else (0.0, memory.timing)
    own_powers = _powers(alone.amplitudes / np.sqrt(noise_variance)[:, None], grid.pilots)
    own = Evidence(alone.tables, precision, alone.fit.delays, own_powers).at(0.0)
    residuals, expected_s = _residuals_on(memory, grid, shift * grid.cell_s), expected_s + shift * grid.cell_s
    is_kept = ~_is_repeated(residuals, alone)
    if own - _PATH_PENALTY * len(own_powers) > remembered.at(shift) + _RESTART_MARGIN or not is_kept.any():
        return _afresh(alone, labels, memory.spread)  # Drift may be the very cause.

    level = float(np.median(noise_variance))
    earlier = _paths_on(grid, expected_s, memory.amplitudes) + residuals / np.sqrt(grid.weights * grid.pilots)
    earlier = earlier[is_kept] * math.sqrt(level)
    known = np.concatenate([noise_variance, np.full(len(earlier), level)]) if alone.prior.is_exact else None
    pooled = find_paths(grid, np.concatenate([samples, earlier]), known, most, is_order_given, expected_s)
    # Only this frame can be corrected, so only its flags count.
    assessment = pooled.assessment._replace(flags=alone.assessment.flags)
    ages, applied_s = np.append(np.zeros(len(samples)), memory.ages[is_kept]), _inherited_s(memory, expected_s, pooled)
    labels = np.concatenate([labels, _scaled(memory.labels[is_kept], math.sqrt(level))])
    pooled = replace(pooled, assessment=assessment, earlier_rows=len(earlier), history=(ages, labels))
    drifts = drifts_of(pooled.fit, grid.pilots / pooled.noise_variance, ages, applied_s, memory.spread, grid.cell_s)
    return pooled, _remembered(pooled, ages, labels, timing, drifts, applied_s)
