"""Paths too faint to be sure of, each counted by the chance that it is there."""

import numpy as np

from app.numerics.delay.correlation import pulses
from app.numerics.delay.noise import detection_level
from app.numerics.diffuse.evidence import Posterior, column_energies, residual_on_cells
from app.numerics.sparse.paths import PathModel
from app.numerics.types import Complexes, Floats

LEAST_AMPLITUDE = 0.02  # In units of the noise: 34 dB below it.

_MOST_TAP_CELLS = 1 << 18  # It bounds the memory. Beside so many taps or so wide a window, they hardly matter.

# Expected faint paths for each one that was found. Paths near the threshold suggest more just below it.
_FAINT_PER_STRONG, _FAINT_PER_WEAK, _WEAK_THRESHOLDS = 0.2, 1.4, 10
_NEAR_SAMPLES = 6.0  # Most lie about this near a path that was found,
_FAR_SHARE = 0.3  # and this share anywhere in the window.
_POWERS = np.array([[3.0], [8.0], [25.0]])  # About the threshold of detection, times √rows.


def faint_paths(model: PathModel, posterior: Posterior) -> tuple[Floats, Complexes, Complexes, float]:
    """The posterior mean of one more path near each cell, in units of the noise.

    A path of power γ at a cell has the likelihood ratio (1 + γ s)⁻ᴾ exp(γ q / (1 + γ s)), with q and s as in
    `evidence.learn` and q summed over the P rows.

    Returns:
        The [cells] that matter, their [cells, rows] amplitudes, [taps, rows] changes of the taps' amplitudes, and the
        power that their uncertainty adds to the error.
    """
    tables, found = model.tables, model.fit.delays
    if len(posterior.delays) * model.grid.cells > _MOST_TAP_CELLS:
        return np.empty(0), posterior.amplitudes[:0], np.zeros_like(posterior.amplitudes), 0.0
    shapes = pulses(tables, posterior.delays)
    seen = residual_on_cells(model, shapes, posterior.amplitudes, posterior.precision)
    rows, cells = seen.shape
    absorbed = posterior.covariance @ shapes.conj()
    expected = np.clip(1 - (shapes * absorbed).real.sum(0), 0, 1)

    nearness = np.exp(-abs(np.arange(cells) - found[:, None]) / (_NEAR_SAMPLES * tables.sample))
    strengths = abs(model.fit.amplitudes) ** 2 @ posterior.precision / detection_level(model.tables)
    counts = _FAINT_PER_STRONG + _FAINT_PER_WEAK / (1 + strengths / _WEAK_THRESHOLDS)
    near = counts @ (nearness / nearness.sum(1, keepdims=True))
    density = (1 - _FAR_SHARE) * near + _FAR_SHARE * (counts.sum() or _FAINT_PER_WEAK) / cells
    powers, energy = _POWERS / np.sqrt(rows), column_energies(seen)
    gains = powers / (1 + powers * expected)
    odds = density / len(powers) * np.exp(np.minimum(gains * energy - rows * np.log1p(powers * expected), 200))
    # Cells within a sample of each other are rival places for the same path.
    rivals = np.clip(tables.sample + 0.5 - abs(np.arange(-4, 5)), 0, 1)
    chances = odds / (1 + np.convolve(odds.sum(0), rivals)[4:-4])

    shares = (chances * gains).sum(0)
    kept = np.flatnonzero(shares**2 * energy > LEAST_AMPLITUDE**2 * rows / 2)
    amplitudes = np.ascontiguousarray((shares[kept] * seen[:, kept]).T)
    faint_error: Floats = chances * (gains + gains**2 * energy / rows * (1 - np.minimum(3 * chances.sum(0), 1)))
    return kept.astype(float), amplitudes, -absorbed[:, kept] @ amplitudes, float(faint_error.sum(0) @ expected)
