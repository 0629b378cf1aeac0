"""Whether a few sharp paths are all that a frame holds. Learning a profile would then only fit its noise."""

import numpy as np
from scipy.special import gammainccinv

from app.numerics.delay.correlation import pulses
from app.numerics.delay.noise import detection_level
from app.numerics.diffuse.evidence import column_energies, residual_on_cells
from app.numerics.sparse.paths import PathModel

_APART_SAMPLES = 3.0  # Nearer paths may be pieces of something diffuse.
_STRONG_THRESHOLDS = 10.0  # Weaker paths suggest more of them, just below the threshold.
_BESIDE_SAMPLES = 3.0  # The residual so near the paths holds their width, or a tail.
_FALSE_SIGN_RATE = 0.03  # Of each test. A false sign costs only time.


def is_sparse(model: PathModel) -> bool:
    """The paths are strong and apart, and leave only noise: in their derivatives, beside them, and as a whole."""
    fit, tables, rows = model.fit, model.tables, len(model.samples)
    delays, gaps = fit.delays, np.diff(np.sort(fit.delays))
    if not model.assessment.is_residual_white or not len(delays) or (gaps < _APART_SAMPLES * tables.sample).any():
        return False
    precision = tables.pilots / model.noise_variance
    amplitudes = fit.amplitudes * np.sqrt(precision)
    if np.vecdot(amplitudes, amplitudes).real.min() < _STRONG_THRESHOLDS * detection_level(tables):
        return False
    # A path with a width, or with a delay of its own on each antenna, leaves some of its derivative.
    derivatives = fit.derivatives - fit.cross.conj().T @ fit.amplitudes
    widths = (derivatives.real**2 + derivatives.imag**2) @ precision / tables.rms_radians**2
    left = column_energies(residual_on_cells(model, pulses(tables, delays), amplitudes, precision))
    is_beside = abs(np.arange(len(left))[:, None] - delays).min(axis=1) < _BESIDE_SAMPLES * tables.sample
    energies = np.array([widths.max(), widths.sum(), left @ is_beside / tables.sample, left.sum() / tables.sample])
    beside, whole = (rows * (count / tables.sample - len(delays)) for count in (is_beside.sum(), len(left)))
    dof = np.maximum([rows - 0.5, (rows - 0.5) * len(delays), beside, whole], 0.5)
    return bool((energies < gammainccinv(dof, _FALSE_SIGN_RATE / np.array([len(delays), 1, 1, 1]))).all())
