"""From paths over delay to plane waves, where the request describes the array."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from app.estimators.observation import Observation
from app.estimators.protocol import Estimate, Mode, Paths
from app.notices import Note, Notice
from app.numerics.angles.ambiguity import Twin, twins
from app.numerics.angles.bounds import amplitude_deviations, amplitudes_of, covariance_of
from app.numerics.angles.faint_waves import faint_waves
from app.numerics.angles.peak_beams import peak_beams
from app.numerics.angles.pooling import pooled
from app.numerics.angles.scene import Scene
from app.numerics.angles.search import Found, among_clutter, find_waves
from app.numerics.angles.spatial_filter import SpatialPrior, filtered, learn_prior
from app.numerics.angles.waves import WaveFit, solve
from app.numerics.delay.spread import FirstArrival
from app.numerics.delay.synthesis import response
from app.numerics.sparse.paths import PathModel
from app.numerics.types import Complexes, Floats

# Shares of the power that are not plane waves. The first is what phase errors of 13° on the antennas leave.
_DOUBTFUL_SHARE, _USELESS_SHARE = 0.05, 0.3
_RESOLVED_SIGMAS = 2.0
_SURE_MARGIN = 5.0  # Over the level of detection. It makes a false arrival a hundred times rarer than a false wave.
_OF_DELAYS_ALONE = ("no_paths", "unresolved_paths")


def over_delay(observation: Observation) -> Observation:
    """For the first fit. Several waves may share a delay, so a given order is only a limit there."""
    if observation.looks is None or observation.num_paths is None:
        return observation
    return replace(observation, num_paths=None, most_paths=observation.num_paths)


def with_directions(
    model: PathModel, observation: Observation, plain: Callable[[PathModel, Observation], Estimate], counts_faint: bool
) -> Estimate:
    """`plain` makes the estimate without the array, which stands where the channel is no sum of plane waves.

    The response uses all waves that tile the channel. Only those that stand out of its clutter are listed as paths.
    """
    if observation.looks is None:
        return plain(model, observation)
    scene, order = Scene(model, observation.looks), observation.num_paths
    tiling = find_waves(scene, observation.most_paths if order is None else order, order is not None)
    whitened, found = among_clutter(scene, tiling, order is not None)
    if found.unexplained > _USELESS_SHARE and order is None:
        return _with_beams(plain(model, over_delay(observation)), whitened, found.unexplained)
    brief = replace(over_delay(observation), output_subcarriers=observation.output_subcarriers[:0], wants_profile=True)
    base, fit = plain(model, brief), found.fit
    information = fit.information
    if model.history is not None and whitened.clutter is None:  # An array errs alike in every frame.
        fit, information = pooled(scene, fit, *model.history) or (fit, information)
    paths, notices = _paths(scene, found._replace(fit=fit), information)
    if min(found.unexplained, tiling.unexplained) > _DOUBTFUL_SHARE:
        notices.append(_untrusted(found.unexplained))
    notices += [notice for notice in base.warnings if notice.code not in _OF_DELAYS_ALONE]
    estimate = replace(
        base,
        paths=paths,
        warnings=notices,
        first_arrival=_first_arrival(base, scene, fit, paths, observation.first_arrival_share),
    )
    # Too dense for one solve, or for the waves to tile, and so for any gain.
    if base.profile is None or (tiling.unexplained > _USELESS_SHARE and order is None):
        whole = plain(model, over_delay(observation))
        return replace(whole, paths=paths, warnings=notices, first_arrival=estimate.first_arrival)
    if not len(observation.output_subcarriers):
        return estimate
    tiles = fit if whitened.clutter is None else tiling.fit  # The first may have been pooled.
    return _with_response(estimate, scene, tiles, fit, observation, counts_faint)


def _with_response(
    estimate: Estimate, scene: Scene, fit: WaveFit, listed: WaveFit, observation: Observation, counts_faint: bool
) -> Estimate:
    assert estimate.profile is not None
    assert estimate.leftover is not None
    prior, wanted = learn_prior(scene, fit, estimate.profile), observation.output_subcarriers
    amplitudes, errors = filtered(scene, prior, scene.tables, wanted)
    delays = prior.delays
    cells, faint, faint_error = faint_waves(scene, fit, delays, amplitudes)
    errors += faint_error * scene.looks / scene.rows / scene.precision[: scene.rows]
    if counts_faint:
        delays, amplitudes = np.concatenate([delays, cells]), np.concatenate([amplitudes, faint])
    else:
        errors += np.sum(abs(faint) ** 2, axis=0)
    return replace(
        estimate,
        frequency_response=response(scene.model.grid, delays, amplitudes, wanted, observation.response_dtype),
        error_variance=errors + estimate.leftover.inside,
        further_mode=partial(_further_mode, scene, listed, prior, observation),
    )


def _further_mode(
    scene: Scene, fit: WaveFit, prior: SpatialPrior, observation: Observation, samples: Complexes, share: float
) -> Mode:
    grid, wanted = scene.model.grid, observation.output_subcarriers
    tables, order = grid.tables(samples), np.argsort(fit.waves.delays, kind="stable")
    amplitudes, errors = filtered(scene, prior.scaled(share), tables, wanted)
    waves = fit.waves._replace(ridges=1 / (share * fit.energies / scene.looks + 1e-9))
    own = grid.at_carrier(waves.delays, amplitudes_of(scene.views, solve(tables, scene.views, waves).views))
    return Mode(response(grid, prior.delays, amplitudes, wanted), errors, own[:, order])


def _paths(scene: Scene, found: Found, information: Floats) -> tuple[Paths, list[Notice]]:
    (fit, clutter, _), grid, aperture = found, scene.model.grid, scene.aperture
    covariance, deviations = covariance_of(information, fit.views)
    deviations = deviations.reshape(fit.waves.places.shape[::-1]).T * np.sqrt(clutter)[:, None]
    carrier_radians = grid.radians_per_subcarrier * grid.centre_subcarrier
    amplitude_std = (
        amplitude_deviations(scene.views, fit.views, covariance, carrier_radians) * np.sqrt(clutter)[:, None]
    )
    amplitude_std[np.isinf(deviations[:, 0])] = np.inf
    angles = np.where(
        aperture.is_behind(fit.waves.angles)[:, None], aperture.mirrored(fit.waves.angles)[0], fit.waves.angles
    )
    if aperture.normal is not None and abs(aperture.normal[2]) > 1e-6:  # A tilted mirror mixes the two angles' bounds.
        angles = fit.waves.angles
    order = np.argsort(fit.waves.delays, kind="stable")
    places, deviations = np.column_stack([fit.waves.delays, angles])[order], deviations[order]
    toa_s, toa_std_s = grid.to_seconds(places[:, 0]), deviations[:, 0] * grid.cell_s
    amplitudes = grid.at_carrier(fit.waves.delays, amplitudes_of(scene.views, fit.views))[:, order]
    rows = partial(np.tile, reps=(scene.rows, 1))
    paths = Paths(rows(toa_s), amplitudes, rows(toa_std_s), amplitude_std[order].T.copy())
    if not len(order):
        notices = [Notice("no_paths", "No path stands out of the noise inside the windows of delay and azimuth.")]
    else:
        notices = _unresolved(places, deviations)
        notices += _ambiguous(
            twins(scene, places[:, 1:], fit.views[0].steering[0, order], fit.worth[order]), places, scene
        )
    return _with_angles(paths, places[:, 1:], deviations[:, 1:], scene), notices


def _with_angles(paths: Paths, angles: Floats, deviations: Floats, scene: Scene) -> Paths:
    (azimuth, *elevation), (azimuth_std, *elevation_std) = (
        np.tile(each.T[:, None], (1, scene.rows, 1)) for each in (angles, deviations)
    )
    return replace(
        paths,
        azimuth_rad=azimuth * np.nan if scene.aperture.is_upright else azimuth,
        azimuth_std_rad=azimuth_std,
        elevation_rad=elevation[0] if elevation else None,
        elevation_std_rad=elevation_std[0] if elevation else None,
    )


def _with_beams(estimate: Estimate, scene: Scene, unexplained: float) -> Estimate:
    """Each path over delay with the direction of a beamformer's peak."""
    assert estimate.paths is not None
    delays = scene.model.grid.to_cells(estimate.paths.toa_s[0]).clip(scene.tables.earliest, scene.tables.latest)
    paths = _with_angles(estimate.paths, *peak_beams(scene, delays), scene)
    return replace(estimate, paths=paths, warnings=[_untrusted(unexplained), *estimate.warnings])


def _first_arrival(base: Estimate, scene: Scene, fit: WaveFit, paths: Paths, least_share: float) -> FirstArrival | None:
    """That of the delays alone, unless the array's gain shows a surely earlier wave. A filter's ripple would come from
    the direction of its path."""
    arrival, grid = base.first_arrival, scene.model.grid
    if arrival is None or not len(fit.waves.places):
        return arrival
    assert paths.toa_std_s is not None
    order = np.argsort(fit.waves.delays, kind="stable")
    angles, worth, energies = fit.waves.angles[order], fit.worth[order], fit.energies[order]
    is_unseen = abs(paths.toa_s[0, :, None] - scene.model.delays_s).min(axis=1, initial=np.inf) > grid.resolution_s
    is_apart = scene.aperture.phase_distances(angles, angles[[worth.argmax()]])[:, 0] > 1
    is_early = is_unseen & is_apart & (worth > scene.level + _SURE_MARGIN) & (paths.toa_s[0] < arrival.delay_s[0])
    is_early &= energies >= least_share * energies.max()
    is_early[worth.argmax()] |= np.isnan(arrival.delay_s[0])
    first = is_early.argmax()
    return FirstArrival(paths.toa_s[:, first].copy(), paths.toa_std_s[:, first].copy()) if is_early.any() else arrival


def _untrusted(unexplained: float) -> Notice:
    return Notice(
        "directions_untrusted",
        f"About {100 * unexplained:.0f} % of the power does not come as a few plane waves, so the directions cannot be "
        "trusted, and their bounds are widened. Check array.positions_m, their order, carrier_hz, the azimuth window "
        "and the antennas' calibration; if all is right, the scattering is too rich for this array.",
    )


def _unresolved(places: Floats, deviations: Floats) -> list[Notice]:
    are_apart = abs(places[:, None] - places) > _RESOLVED_SIGMAS * (deviations[:, None] + deviations)
    message = (
        "Paths {} and {} are closer than their bounds tell apart, in delay and direction; trust their sum, not each."
    )
    pairs = np.argwhere(np.triu(~are_apart.any(axis=2), 1))
    return [Note("unresolved_paths", message.format(*pair)) for pair in pairs[:1]]


def _ambiguous(found: list[Twin], places: Floats, scene: Scene) -> list[Notice]:
    def named(angles: Floats) -> str:
        return " and ".join(f"{name} {each:.3f}" for name, each in zip(("azimuth", "elevation"), angles, strict=False))

    causes = [
        f"Path {wave}, at {named(places[wave, 1:])} rad, could as well be at {named(angles)} rad, its "
        f"{'mirror image' if is_mirror else 'grating lobe'}."
        for wave, angles, is_mirror in found
    ]
    if scene.aperture.dof < scene.aperture.axes and not scene.aperture.is_upright:
        causes = ["A sloping line tells only the cone about itself, on which every direction is a mirror image."]
    advice = "An array.azimuth_window_rad that holds only one of them would settle it."
    return [Notice("ambiguous_direction", " ".join([*causes, advice]))] if causes else []
