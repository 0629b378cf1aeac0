"""A frame of Walsh codes or of taps, fitted in those coefficients. A fault in one of them reaches every subcarrier."""

import numpy as np

from app.impairments.scoring.hypothesis import Hypothesis
from app.impairments.scoring.robust_fit import RobustFit, fit_robustly, imputed_samples
from app.numerics.types import Booleans, Complexes


def fit_coefficients(hypothesis: Hypothesis, is_lost: Booleans | None = None) -> tuple[RobustFit, Complexes]:
    """Without the [antennas, coefficients] that are lost. Also the [antennas, pilots] error that the bad ones cause."""
    values, coding = hypothesis.pilots.values, hypothesis.pilots.raw.coding
    assert coding is not None
    grid, coefficients = hypothesis.combs[0].grid, coding.encode(values)
    weights = np.ones(coefficients.shape) if is_lost is None else np.where(is_lost, 0.0, 1.0)
    fit = fit_robustly(grid, coefficients, weights, hypothesis.is_shaped, coding)
    imputed, _ = imputed_samples(grid, coefficients, fit.smoother.fitted, fit.noise, coding)
    return fit, values - imputed
