"""The response of a channel of sharp paths and diffuse energy, and the paths that stand out of it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from app.numerics.delay.bands import Spectrum, joined, split_band
from app.numerics.delay.correlation import grams, project
from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.noise import ROUNDING, NoisePrior, detection_level
from app.numerics.delay.profile import PowerDelayProfile
from app.numerics.delay.residual import ResidualFlags
from app.numerics.delay.synthesis import probe_vectors, response
from app.numerics.diffuse import jitter
from app.numerics.diffuse.evidence import Posterior, Prior, learn, propose
from app.numerics.diffuse.faint import LEAST_AMPLITUDE, faint_paths
from app.numerics.kernels.deadline import check_deadline
from app.numerics.kernels.linalg import loaded_inverse
from app.numerics.sparse.paths import Assessment, PathModel, find_paths
from app.numerics.sparse.refinement import Fit
from app.numerics.types import Complexes, Floats, Integers

_MOST_TAPS = 400  # In one solve. A channel that needs more is estimated band by band.
_MOST_PATHS_IN_A_BAND = 64
_MOST_JITTERED_PATHS = 24
_DENSE_SAMPLES = 2.5  # Three paths so near each other are too much for one antenna to place.
_LEAST_WIDTH_DOF = 0.15  # For each path, on average. With less, delays of each antenna's own are not worth a fit.
_LEAST_SHARE = 0.01  # A rival with less weight changes the error by less than that.
_SURROUNDING_SAMPLES = np.r_[-6:0, 1:7]


class Hybrid(NamedTuple):
    response: Spectrum
    error_variance: Floats  # [antennas]
    noise_variance: Floats  # [antennas]
    sharp: PathModel  # The paths that stand out of the diffuse energy; its bounds count that energy as noise.
    tap_delays_s: Floats  # [taps]
    tap_powers: Floats  # [antennas, taps], expected, up to a factor for each antenna.
    profile: PowerDelayProfile | None = None  # None where each band has its own.


def estimate_hybrid(model: PathModel, targets: Integers, wanted: int, may_jitter: bool = True) -> Hybrid:
    """Starting from the paths in `model`.

    Args:
        targets: Subcarriers of the response. The error is the mean over the first `wanted`.
        may_jitter: Whether to try delays of each antenna's own, which the profile cannot hold.
    """
    prior, antennas = propose(model), model.antennas
    if len(prior.delays) <= _MOST_TAPS:
        return _in_one_band(model, prior, targets, wanted, may_jitter)

    grid, parts, counts = model.grid, [], []
    bands = list(split_band(grid, targets, 0.5 * _MOST_TAPS / len(prior.delays) / grid.resolution_s))
    votes = np.zeros(len(model.delays_s))
    for band in bands:
        check_deadline()
        known = model.prior.variance / band.weight if model.prior.is_exact else None
        samples = np.ascontiguousarray(model.samples[:, band.pilots])
        part = find_paths(band.grid, samples, known, min(band.grid.pilots // 2, _MOST_PATHS_IN_A_BAND))
        part.earlier_rows, positions = model.earlier_rows, band.targets
        counts.append(int(np.searchsorted(positions, wanted)))
        estimate = _in_one_band(part, propose(part), targets[positions], counts[-1], may_jitter)
        votes += _is_near(model.delays_s, estimate.sharp)
        # Its own model would keep a copy of its samples and tables.
        parts.append(estimate._replace(noise_variance=estimate.noise_variance * band.weight, sharp=model))
    error = sum(count * part.error_variance for count, part in zip(counts, parts, strict=True))
    error += (wanted - sum(counts)) * model.tables.power[:antennas]
    # A path that is sharp over the whole band is sharp in its parts.
    return Hybrid(
        partial(joined, bands, [part.response for part in parts], antennas),
        error / max(wanted, 1),
        np.mean([part.noise_variance for part in parts], axis=0),
        model.keeping(np.flatnonzero(votes > len(parts) / 2)),
        np.concatenate([part.tap_delays_s for part in parts]),
        np.concatenate([part.tap_powers for part in parts], axis=1),
    )


def _is_near(delays_s: Floats, model: PathModel) -> np.ndarray:
    return abs(delays_s[:, None] - model.delays_s).min(axis=1, initial=np.inf) < model.grid.resolution_s / 2


def _in_one_band(model: PathModel, prior: Prior, targets: Integers, wanted: int, may_jitter: bool) -> Hybrid:
    grid, antennas, posterior = model.grid, model.antennas, learn(model, prior)
    precision, determined = posterior.precision[:antennas], posterior.determined
    cells, on_cells, changes, faint_error = faint_paths(model, posterior)
    delays = np.concatenate([posterior.delays, cells])
    amplitudes = np.concatenate([posterior.amplitudes + changes, on_cells])[:, :antennas]
    matters = np.flatnonzero(abs(amplitudes).max(axis=1, initial=0) > LEAST_AMPLITUDE)
    result: Spectrum = partial(response, grid, delays[matters], amplitudes[matters] / np.sqrt(precision))

    # Each fitted delay is half a complex degree of freedom, which all rows share.
    delay_dof = 0.5 * determined[posterior.is_sharp].sum() / len(model.samples)
    probes = probe_vectors(grid, posterior.delays, targets[:wanted]).conj()
    from_taps = np.vdot(probes, posterior.covariance @ probes).real
    error = (from_taps + delay_dof + faint_error) / precision
    if may_jitter and (rival := _jittered_rival(model, posterior, precision)):
        # Stein's unbiased estimate of each model's error, in noise variances, weighs the two.
        risk = posterior.residual[:antennas] @ precision + 2 * antennas * (determined.sum() + delay_dof)
        rival_risk = np.concatenate([fit.residual for fit in rival.fits]) @ precision + 2 * rival.dof
        if (share := expit((risk - rival_risk) / 2)) > _LEAST_SHARE:
            result = partial(_blended, result, grid, rival.fits, share)
            error += share * (rival.dof / antennas / precision - error)

    tap_powers = abs(posterior.amplitudes.T[:antennas]) ** 2 + posterior.covariance.diagonal().real
    sharp = _sharp_paths(model, posterior)
    profile = PowerDelayProfile(posterior.delays, posterior.powers, delay_dof + faint_error)
    return Hybrid(result, error, grid.pilots / precision, sharp, grid.to_seconds(posterior.delays), tap_powers, profile)


def _blended(
    common: Spectrum, grid: DelayGrid, fits: list[Fit], share: float, subcarriers: Integers, dtype: type = np.complex128
) -> Complexes:
    result = common(subcarriers, dtype)
    for row, fit in zip(result, fits, strict=True):
        row += share * (response(grid, fit.delays, fit.amplitudes, subcarriers)[0] - row)
    return result


def _jittered_rival(model: PathModel, posterior: Posterior, precision: Floats) -> jitter.Jittered | None:
    """A delay for each antenna, where paths have width and little else is there."""
    if len(precision) < 2 or not len(model.fit.delays):
        return None
    start, determined = jitter.clusters(model), posterior.determined
    spread = determined[posterior.owners >= 0].sum() - len(start)
    is_worth_trying = spread > _LEAST_WIDTH_DOF * len(start) and len(start) <= _MOST_JITTERED_PATHS
    is_dense = (start[2:] - start[:-2] < _DENSE_SAMPLES * model.tables.sample).any()
    return jitter.fit_each_antenna(model, start, precision) if is_worth_trying and not is_dense else None


def _sharp_paths(model: PathModel, posterior: Posterior) -> PathModel:
    """The paths that pass the threshold with the diffuse energy counted as noise, and their fit against that noise."""
    prior = NoisePrior(model.grid.pilots / posterior.precision, True)
    threshold, paths = detection_level(model.tables), posterior.owners[posterior.is_sharp]
    energy = np.sum(abs(posterior.amplitudes[posterior.is_sharp]) ** 2, axis=1)
    paths = paths[energy > threshold * _surroundings(model, posterior, paths)]
    fit = _against_clutter(model, posterior, paths)
    stands_out = abs(fit.amplitudes) ** 2 @ posterior.precision > threshold * fit.inverse.diagonal().real
    if not stands_out.all():
        fit = _against_clutter(model, posterior, paths[stands_out])
    noise_variance = np.maximum(prior.variance, ROUNDING * model.tables.power * model.grid.pilots)
    assessment = Assessment(noise_variance, is_residual_white=True, flags=ResidualFlags())
    return replace(model, fit=fit, prior=prior, assessment=assessment)


def _surroundings(model: PathModel, posterior: Posterior, paths: Integers) -> Floats:
    """[paths] the usual power in a sample near each, other paths included: many side by side are a diffuse channel.

    An ordered statistic, as in a radar's CFAR detector, so that a few true neighbours do not hide each other.
    """
    samples_away = (posterior.delays - model.fit.delays[paths, None]) / model.tables.sample
    shares = np.maximum(1 - abs(samples_away[:, None] - _SURROUNDING_SAMPLES[:, None]), 0)
    others = posterior.powers * (posterior.owners != paths[:, None])
    return np.sort(np.einsum("pst,pt->ps", shares, others), axis=1)[:, len(_SURROUNDING_SAMPLES) // 2]


def _against_clutter(model: PathModel, posterior: Posterior, paths: Integers) -> Fit:
    """Generalised least squares for some paths: inner products are taken through the other taps' inverse covariance."""
    is_clutter = (posterior.owners[:, None] != paths).all(axis=1)
    delays, count = np.concatenate([model.fit.delays[paths], posterior.delays[is_clutter]]), len(paths)
    (gram, cross, curvature), (values, derivatives) = grams(model.tables, delays), project(model.tables, delays)
    clutter = gram[count:, count:] + np.diag(1 / posterior.powers[is_clutter] + 1e-13)
    solved = np.linalg.solve(clutter, np.concatenate([gram[count:, :count], cross[count:, :count]], axis=1))
    by_value, by_slope = solved[:, :count], solved[:, count:]
    own = gram[:count, :count] - by_value.conj().T @ gram[count:, :count]
    own_values = values[:count] - by_value.conj().T @ values[count:]
    inverse = loaded_inverse(own, np.full(count, model.fit.ridge))
    return Fit(
        delays[:count],
        inverse @ own_values,
        posterior.residual,
        model.fit.ridge,
        inverse,
        own,
        cross[:count, :count] - by_value.conj().T @ cross[count:, :count],
        curvature[:count, :count] - by_slope.conj().T @ cross[count:, :count],
        own_values,
        derivatives[:count] - by_slope.conj().T @ values[count:],
    )
