"""`auto`: sharp paths plus diffuse energy, both learnt from the frame."""

from dataclasses import replace

import numpy as np

from app.estimators.directions import over_delay, with_directions
from app.estimators.observation import Observation
from app.estimators.path_report import first_arrival_of, path_notices, report_on, with_tracking_doubt
from app.estimators.protocol import Estimate, Options, Paths, TrackingEstimator
from app.estimators.scs_fri import FriOptions, estimate_from, fit_paths, fit_work_s, tracked_paths
from app.notices import Notice
from app.numerics import cost
from app.numerics.delay.residual import examine
from app.numerics.delay.scaling import mean_power
from app.numerics.delay.spread import tap_statistics
from app.numerics.delay.synthesis import response
from app.numerics.diffuse.hybrid import estimate_hybrid
from app.numerics.diffuse.sparsity import is_sparse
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
        return with_directions(fit_paths(over_delay(observation), _REFINED), observation, _estimate_from, True)

    def track(self, observation: Observation, options: Options, memory: Memory | None) -> tuple[Estimate, Memory]:
        model, memory = tracked_paths(observation, _REFINED, memory)
        return with_tracking_doubt(
            with_directions(model, observation, _estimate_from, True), memory, observation
        ), memory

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
    return np.clip((power - explained) / (power + 1e-300), 0, 1)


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
    leftover = examine(grid, residual, model.tables.power[:antennas], hybrid.noise_variance, is_known)
    del residual

    listed = model if observation.num_paths is not None else sharp
    table = report_on(listed, observation, observation.output_subcarriers[:0])[0]
    paths = Paths(*table)
    statistics = tap_statistics(np.tile(hybrid.tap_delays_s, (antennas, 1)), np.ascontiguousarray(hybrid.tap_powers))
    # Diffuse bumps start before the energy does. The paths of the search, sharp or not, mark its edge.
    if len(listed.fit.delays) < len(model.fit.delays):
        table = report_on(model, observation, observation.output_subcarriers[:0])[0]
    warnings = path_notices(paths) if paths.toa_s.size or not len(model.delays_s) else []
    arrival, doubts = first_arrival_of(model, observation, table[2][0])
    return Estimate(
        frequency_response=hybrid.response(observation.output_subcarriers, observation.response_dtype),
        error_variance=hybrid.error_variance + leftover.inside if wanted else None,
        noise_variance=hybrid.noise_variance,
        paths=paths,
        warnings=warnings + doubts + [_POOR_FIT] * leftover.is_inside,
        leftover=leftover._replace(**model.verdict.symptoms),
        delay_statistics=statistics,
        first_arrival=arrival,
        diffuse_fraction=diffuse_fraction,
        profile=hybrid.profile,
    )
