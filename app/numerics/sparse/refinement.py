"""Maximum-likelihood delays by damped Gauss-Newton, with the amplitudes projected out. Delays are in cells."""

from typing import NamedTuple

import numpy as np

from app.numerics.delay.correlation import Tables, grams, project
from app.numerics.delay.noise import NoisePrior, noise_variances
from app.numerics.kernels.jit import inner, kernel
from app.numerics.kernels.linalg import adjoint, loaded_inverse, product
from app.numerics.sparse.cramer_rao import amplitude_moments, delay_information, path_energy
from app.numerics.types import Complexes, Floats

LEAST_RIDGE = 1e-14
_MOST_STEPS = 40
_MOST_PRODUCTS = 6_000_000  # Large models get fewer steps in a call, so that a search stays within seconds.
_LONGEST_STEP_CELLS = 1.0

# A ridge of tightness k is the Gaussian prior that a path has 1 / k of the received power.
_LOOSEST = 0.5  # A path may have twice that power, as two do that partly cancel.
_TIGHTEST = 1e3  # Only keeps a wild first fit from shrinking every amplitude to nothing.
_MANY_PATHS = 10  # From about here, merged pairs are likelier than true ones.


class Fit(NamedTuple):
    """The best amplitudes for given delays. A holds the steering vectors and D their derivatives."""

    delays: Floats  # [paths]
    amplitudes: Complexes  # [paths, rows], at the middle of the band.
    residual: Floats  # [rows], mean power left.
    ridge: float
    inverse: Complexes  # (Aᴴ W A + ridge I)⁻¹
    gram: Complexes  # Aᴴ W A
    cross: Complexes  # Aᴴ W D
    curvature: Complexes  # Dᴴ W D
    values: Complexes  # Aᴴ W y
    derivatives: Complexes  # Dᴴ W y


@kernel
def solve(tables: Tables, delays: Floats, ridge: float) -> Fit:
    """Amplitudes c that minimise ‖y - A c‖² + ridge ‖c‖² on each row."""
    gram, cross, curvature = grams(tables, delays)
    values, derivatives = project(tables, delays)
    inverse = loaded_inverse(gram, np.full(len(delays), ridge))
    amplitudes = product(inverse, values)
    explained = product(gram, amplitudes)
    residual = tables.power.copy()
    for k in range(len(delays)):
        for p in range(len(residual)):
            # In this form, an error in the amplitudes counts only squared.
            residual[p] -= (amplitudes[k, p].conjugate() * (2 * values[k, p] - explained[k, p])).real
    return Fit(delays, amplitudes, residual, ridge, inverse, gram, cross, curvature, values, derivatives)


@kernel
def precisions(tables: Tables, fit: Fit, prior: NoisePrior) -> Floats:
    """[rows] pilots / noise variance: turns a mean power into an energy in noise variances."""
    result = noise_variances(tables, fit.residual, len(fit.delays), prior)
    for p in range(len(result)):
        result[p] = tables.pilots / result[p]
    return result


@inner
def weighted_sum(values: Floats, precision: Floats) -> float:
    total = 0.0
    for p in range(len(values)):
        total += values[p] * precision[p]
    return total


@inner
def _total_energy(fit: Fit, precision: Floats) -> float:
    total = 0.0
    for k in range(len(fit.delays)):
        total += path_energy(fit.amplitudes, k, precision)
    return total


@inner
def ridge_for(tables: Tables, fit: Fit, precision: Floats) -> float:
    """A prior that no path is much stronger than the whole channel, which fades as the residual does.

    On real data, pairs of delays merge and take huge amplitudes that cancel, so the prior tightens with the paths'
    power over the received power. Two true paths a fraction of a sample apart cancel as well, and a tight prior would
    push them apart; so it tightens only where there are many.
    """
    received = weighted_sum(tables.power, precision)
    cancellation = _total_energy(fit, precision) / received
    tightness = min(_LOOSEST + (max(cancellation - 1, 0.0) * (len(fit.delays) / _MANY_PATHS) ** 2) ** 2, _TIGHTEST)
    return max(tightness * weighted_sum(fit.residual, precision) / (received * tables.pilots), LEAST_RIDGE)


@inner
def _score(fit: Fit, precision: Floats) -> Floats:
    """[paths] gradient of the log-likelihood in the delays: 2 Σₚ precisionₚ Re[conj(cₚ) ⊙ Dᴴ W (yₚ - A cₚ)]."""
    explained = product(adjoint(fit.cross), fit.amplitudes)
    score = np.zeros(len(fit.delays))
    for k in range(len(score)):
        for p in range(len(precision)):
            score[k] += (
                2 * precision[p] * (fit.amplitudes[k, p].conjugate() * (fit.derivatives[k, p] - explained[k, p])).real
            )
    return score


@inner
def into_window(tables: Tables, delay: float) -> float:
    if tables.period:
        delay = tables.earliest + (delay - tables.earliest) % tables.period
    return min(max(delay, tables.earliest), tables.latest)


@inner
def _step(tables: Tables, fit: Fit, precision: Floats, damping: float) -> tuple[Floats, float]:
    """The next delays, and the rise in log-likelihood that they promise."""
    paths = len(fit.delays)
    information = delay_information(fit.inverse, fit.cross, fit.curvature, amplitude_moments(fit.amplitudes, precision))
    score = _score(fit, precision)
    loading = np.empty(paths)
    for k in range(paths):
        is_stuck = fit.delays[k] >= tables.latest if score[k] > 0 else fit.delays[k] <= tables.earliest
        if is_stuck and not tables.period:
            loading[k] = 1e30
        else:
            loading[k] = damping * abs(information[k, k]) + abs(score[k]) / (4 * _LONGEST_STEP_CELLS) + 1e-3
    covariance = loaded_inverse(information, loading)
    delays, promise = np.empty(paths), 0.0
    for k in range(paths):
        step = weighted_sum(covariance[k], score)
        promise += step * score[k] / 2
        step = 0.0 if step != step else min(max(step, -_LONGEST_STEP_CELLS), _LONGEST_STEP_CELLS)
        delays[k] = into_window(tables, fit.delays[k] + step)
    return delays, promise


@inner
def _cost(fit: Fit, precision: Floats, ridge: float) -> float:
    return weighted_sum(fit.residual, precision) + ridge * _total_energy(fit, precision)


@kernel
def refine(tables: Tables, start: Floats, ridge: float, prior: NoisePrior, tolerance: float) -> Fit:
    """Move all delays together until the log-likelihood would rise by less than `tolerance`.

    The noise and the ridge follow the residual, so noise-free input converges to rounding.
    """
    fit, damping = solve(tables, start, ridge), 0.0
    step_products = max(len(start) ** 2 * (len(start) + len(tables.power)), 1)
    for _ in range(min(_MOST_STEPS, 3 + _MOST_PRODUCTS // step_products) if len(start) else 0):
        precision = precisions(tables, fit, prior)
        wanted = ridge_for(tables, fit, precision)
        ridge = min(wanted, 2 * ridge) if wanted > ridge else wanted if wanted < 0.5 * ridge else ridge
        delays, promise = _step(tables, fit, precision, damping)
        energy = _total_energy(fit, precision)
        if promise < tolerance and abs(ridge - fit.ridge) * energy < max(tolerance, 0.3 * ridge * energy):
            break
        trial = solve(tables, delays, ridge)
        if _cost(trial, precision, ridge) < _cost(fit, precision, ridge):
            fit, damping = trial, damping / 4
        elif damping > 1e3:
            break
        else:
            damping = max(8 * damping, 0.1)
    return fit
