"""`auto`: sharp paths plus diffuse energy, both learnt from the frame."""

from dataclasses import replace

import numpy as np

from app.estimators.directions import over_delay, with_directions
from app.estimators.observation import Observation
from app.estimators.path_report import (
    first_arrival_of,
    order_notices,
    overfit_factor,
    path_notices,
    paths_of,
    with_alignment_error,
)
from app.estimators.protocol import Estimate, Options, TrackingEstimator
from app.estimators.scs_fri import FriOptions, estimate_from, fit_paths, fit_work_s, tracked_paths
from app.notices import Notice
from app.numerics import cost
from app.numerics.delay.residual import check_residual
from app.numerics.delay.scaling import mean_power
from app.numerics.delay.spread import tap_statistics
from app.numerics.delay.synthesis import response
from app.numerics.diffuse.hybrid import estimate_hybrid
from app.numerics.diffuse.sparsity import is_sparse
from app.numerics.floors import TINY
from app.numerics.sparse.paths import PathModel
from app.numerics.tracking import Memory
from app.numerics.types import Complexes, Floats

_REFINED = FriOptions()
_POOR_FIT = Notice(
    "poor_fit",
    "What the model leaves unexplained is not white noise, or is more than noise_variance, so the bounds may be too "
    "tight. Check the layout, the reference and noise_variance.",
)


class Auto(TrackingEstimator[Options, Memory]):
    name = "auto"
    description = (
        "Sharp paths plus diffuse energy, learnt from the frame. Nothing to tune: the choice for unknown channels."
    )

    def estimate(self, observation: Observation, options: Options) -> Estimate:
        return with_directions(
            fit_paths(over_delay(observation), _REFINED), observation, _estimate_from, counts_faint=True
        )

    def track(self, observation: Observation, options: Options, memory: Memory | None) -> tuple[Estimate, Memory]:
        model, memory = tracked_paths(observation, _REFINED, memory)
        estimate = with_directions(model, observation, _estimate_from, counts_faint=True)
        return with_alignment_error(estimate, memory, observation), memory

    def learns_profile(self, options: Options) -> bool:
        return True

    def work_s(self, observation: Observation, options: Options) -> float:
        antennas, outputs = len(observation.samples), len(observation.output_subcarriers)
        return fit_work_s(observation, _REFINED, antennas) + cost.hybrid_s(observation.grid, antennas, outputs)


def _share_beside(sharp: PathModel, fitted: Complexes) -> Floats:
    """[antennas] ‖fitted - A c‖² / ‖fitted‖², for the paths' vectors A and amplitudes c."""
    grid, amplitudes = sharp.grid, sharp.fit.amplitudes[:, : len(fitted)].T
    vectors = response(grid, sharp.fit.delays, np.eye(len(sharp.fit.delays), dtype=complex), grid.subcarriers)
    weighted, power = (vectors.conj() * grid.weights).T, mean_power(fitted, grid.weights)
    explained = np.vecdot(amplitudes, 2 * (fitted @ weighted) - amplitudes @ (vectors @ weighted)).real
    return np.clip((power - explained) / (power + TINY), 0, 1)


def _estimate_from(model: PathModel, observation: Observation) -> Estimate:
    if is_sparse(model):
        return replace(estimate_from(model, observation), diffuse_fraction=np.zeros(model.antennas))
    grid, samples, wanted = observation.grid, observation.samples, len(observation.output_subcarriers)
    antennas, is_known = len(samples), observation.noise_variance is not None
    targets = np.concatenate([observation.output_subcarriers, grid.subcarriers])
    hybrid = estimate_hybrid(model, targets, wanted, may_jitter=not observation.wants_profile)
    residual, sharp = hybrid.response(grid.subcarriers), hybrid.sharp
    diffuse_fraction = _share_beside(sharp, residual)
    np.subtract(samples, residual, out=residual)
    residual_test = check_residual(grid, residual, model.tables.power[:antennas], hybrid.noise_variance, is_known)
    del residual

    listed = model if observation.num_paths is not None else sharp
    paths = paths_of(listed, observation)
    statistics = tap_statistics(np.tile(hybrid.tap_delays_s, (antennas, 1)), np.ascontiguousarray(hybrid.tap_powers))
    # Diffuse bumps start before the energy does. The paths of the search, sharp or not, mark its edge.
    searched = paths_of(model, observation) if len(listed.fit.delays) < len(model.fit.delays) else paths
    arrival, arrival_notices = first_arrival_of(model, observation, searched)
    warnings = path_notices(paths) if paths.toa_s.size or not len(model.delays_s) else []
    warnings += arrival_notices + order_notices(model, observation)
    if residual_test.is_inside:
        warnings.append(_POOR_FIT)
    return Estimate(
        frequency_response=hybrid.response(observation.output_subcarriers, observation.response_dtype),
        error_variance=overfit_factor(model) * hybrid.error_variance + residual_test.inside if wanted else None,
        noise_variance=hybrid.noise_variance,
        paths=paths,
        warnings=warnings,
        leftover=residual_test._replace(flags=model.assessment.flags),
        delay_statistics=statistics,
        first_arrival=arrival,
        diffuse_fraction=diffuse_fraction,
        profile=hybrid.profile,
    )
