"""From a fitted path model to what the reply says of it."""

import math
from bisect import bisect
from dataclasses import replace
from itertools import pairwise

import numpy as np

from app.estimators.observation import Observation
from app.estimators.protocol import Estimate, Paths
from app.notices import Note, Notice
from app.numerics.delay.leading_edge import edge_level, leading_edge
from app.numerics.delay.spread import FirstArrival
from app.numerics.floors import TINY
from app.numerics.sparse.accuracy import Report, report
from app.numerics.sparse.arrival import first_arrival
from app.numerics.sparse.paths import PathModel
from app.numerics.tracking import Memory
from app.numerics.types import Floats, Integers

_RESOLVED_SIGMAS = 2.0
_CROWDED_SAMPLES = 1.5
_FEWEST_CROWDED_PATHS = 8
# Of the mean power, at the band's edges. A few true paths can cancel at both, by chance; many seldom do.
_SHAPED_WITH_MANY, _SHAPED_WITH_FEW = 0.15, 0.025
# A path with a neighbour this near is likely a cluster, and so is any in a window of so few samples. One that is twice
# its bound wide still fits as a single path, and on one antenna one that is twice as wide again.
_NEIGHBOUR_SAMPLES, _HIDDEN_WIDTH = 4.0, 2.0
_PIECE_SAMPLES = 3.0  # The paths that make up one such pulse are no farther apart.
_OVERFIT_DOF, _FEWEST_SPARE_DOF = 3.0, 3.0
_FAINT_SHARE = 0.02  # Of the power. Doubt about so faint a path's lobe gets only a note.
_EXACT = 1e-10  # Of the power. Paths that leave less are the whole channel.
_FEW_PILOTS = Notice(
    "few_pilots",
    "The paths take up nearly every pilot, so the channel may have more, and error_variance may be far too low. Send "
    "more pilots or antennas, or give num_paths.",
)
SHAPED_PULSE = Notice(
    "shaped_pulse",
    "The pulse fills only part of the band, so each echo is fitted as several paths. first_arrival_s comes from the "
    "rising edge, and is not affected. For the echoes themselves, give the pulse's spectrum as calibration.",
)


def report_on(model: PathModel, observation: Observation, subcarriers: Integers) -> Report:
    given, grid = observation.noise_variance, model.grid
    variances = model.noise_variance, np.empty(0) if given is None else given
    return report(grid.axes, model.fit, grid.pilots, variances, model.antennas, subcarriers, model.is_shrunk)


def paths_of(model: PathModel, observation: Observation) -> Paths:
    table, _, _ = report_on(model, observation, observation.output_subcarriers[:0])
    return Paths(*table)


def _is_shaped(model: PathModel) -> bool:
    delays, own = sorted(model.fit.delays.tolist()), slice(model.antennas)
    is_few, near = len(delays) < _FEWEST_CROWDED_PATHS, _PIECE_SAMPLES * model.tables.sample
    if model.grid.has_ambiguity_lobes or (is_few and all(b - a > near for a, b in pairwise(delays))):
        return False
    level = edge_level(model.samples[own], model.tables.power[own], model.noise_variance[own])
    return level < (_SHAPED_WITH_FEW if is_few else _SHAPED_WITH_MANY)


def first_arrival_of(model: PathModel, observation: Observation, paths: Paths) -> tuple[FirstArrival, list[Notice]]:
    """With the warnings that bear on it. `paths` are the model's, with their bounds."""
    assert paths.toa_std_s is not None
    grid, least_share = model.grid, observation.first_arrival_share
    delay = std = math.nan
    notices = _ambiguity_notices(model)
    if _is_shaped(model):
        delay, std = leading_edge(grid, model.samples[: model.antennas], least_share)
    if math.isnan(delay):
        delay, std = _first_path(model, least_share, paths.toa_std_s[0])
    else:
        notices.append(SHAPED_PULSE)
    both = np.empty((2, model.antennas))
    both[0], both[1] = (delay + grid.origin_cell) * grid.cell_s, std * grid.cell_s
    return FirstArrival(both[0], both[1]), notices


def _first_path(model: PathModel, least_share: float, toa_std_s: Floats) -> tuple[float, float]:
    """Its delay and deviation, in cells."""
    path, delay, extra_std = first_arrival(model.tables, model.fit, model.noise_variance, least_share)
    if path < 0:
        return math.nan, math.nan
    for ambiguity in model.ambiguities:
        if abs(model.fit.delays[ambiguity.path] - delay) < 1 or ambiguity.other_delay < delay:
            extra_std = math.hypot(extra_std, math.sqrt(ambiguity.chance) * (ambiguity.other_delay - delay))
    bound, tables, delays = float(toa_std_s[path]) / model.grid.cell_s, model.tables, sorted(model.fit.delays.tolist())
    near = _NEIGHBOUR_SAMPLES * tables.sample
    if bisect(delays, delay + near) - bisect(delays, delay - near) > 1 or tables.latest - tables.earliest < 2 * near:
        hidden_width = _HIDDEN_WIDTH * (1 + 1 / len(model.samples)) * bound
        extra_std = math.hypot(extra_std, min(hidden_width, tables.sample / 4))
    gap = delays[path + 1] - delay if path + 1 < len(delays) and math.isclose(delay, delays[path]) else 0.0
    if 0 < gap < 3 * _RESOLVED_SIGMAS * bound:  # A fit pushes the weaker of two such paths outwards.
        own, other = np.linalg.norm(model.fit.amplitudes[model.fit.delays.argsort()[path : path + 2]], axis=1)
        delay += gap * other / (own + other + TINY) / (1 + (gap / (_RESOLVED_SIGMAS * bound)) ** 2)
    # Paths that their bounds cannot tell apart still begin within the resolution.
    return delay, math.hypot(min(bound, model.tables.sample / 2), extra_std)


def with_alignment_error(estimate: Estimate, memory: Memory, observation: Observation) -> Estimate:
    """Bounds that allow for the errors of aligning the earlier frames with this one."""
    paths, arrival, grid = estimate.paths, estimate.first_arrival, observation.grid
    if not memory.alignment_std_s.any() or paths is None or arrival is None:
        return estimate
    delays_s = np.append(arrival.delay_s[0], paths.toa_s[0])
    std_s = memory.alignment_std_s[abs(delays_s[:, None] - memory.delays_s).argmin(axis=1)]
    arrival = arrival._replace(std_s=np.hypot(arrival.std_s, std_s[0]))
    return replace(estimate, paths=paths.with_timing_error(std_s[1:], grid), first_arrival=arrival)


def _ambiguity_notices(model: PathModel) -> list[Notice]:
    if not model.ambiguities:
        return []
    path, other_delay, chance = model.ambiguities[0]
    delay_s, other_s = model.grid.to_seconds(np.array([model.fit.delays[path], other_delay]))
    message = (
        f"The gaps between these pilots give each path ambiguity lobes, and the path at {delay_s:.5g} s could be at "
        f"{other_s:.5g} s, with a chance of {100 * chance:.0f} %. The bounds in crb hold within one lobe. Pilots "
        "in the gaps, more antennas or tracking would settle it."
    )
    powers = np.sum(abs(model.fit.amplitudes) ** 2, axis=1)
    is_faint = all(powers[each.path] < _FAINT_SHARE * powers.sum() for each in model.ambiguities)
    return [(Note if is_faint else Notice)("ambiguous_delay", message)]


def path_notices(paths: Paths) -> list[Notice]:
    """Warnings on common paths: that there are none, or that some are closer than their bounds."""
    assert paths.toa_std_s is not None
    delays_s, stds_s = paths.toa_s[0].tolist(), paths.toa_std_s[0].tolist()
    if not delays_s:
        return [Notice("no_paths", "No path stands out of the noise inside the delay window.")]
    for k in range(len(delays_s) - 1):
        if not delays_s[k + 1] - delays_s[k] > _RESOLVED_SIGMAS * (stds_s[k] + stds_s[k + 1]):
            message = f"Paths {k} and {k + 1} are closer than their bounds tell apart; trust their sum, not each."
            return [Note("unresolved_paths", message)]
    return []


def spare_dof(model: PathModel) -> float:
    """The complex degrees of freedom that the paths leave to the noise, on all rows."""
    rows, paths = len(model.samples), len(model.fit.delays)
    return rows * (model.grid.pilots - paths) - paths / 2


def overfit_factor(model: PathModel) -> float:
    """On an error that rests on the measured noise. A fit to few pilots takes up more than its share of that."""
    return 1.0 if model.prior.is_exact else 1 + _OVERFIT_DOF / max(spare_dof(model), 1)


def order_notices(model: PathModel, observation: Observation) -> list[Notice]:
    """Where the pilots could not have shown one path more."""
    paths = len(model.fit.delays)
    if not paths or observation.num_paths is not None or observation.wants_profile:  # A slot has its own check.
        return []
    is_full = paths == model.grid.pilots // 2 and (model.fit.residual > _EXACT * model.tables.power).any()
    return [_FEW_PILOTS] if is_full or spare_dof(model) < _FEWEST_SPARE_DOF else []


def fit_notices(model: PathModel) -> list[Notice]:
    """`poor_fit`, where the residual is not noise, or became so only by tiling the channel with paths."""
    if model.residual_test.is_inside:
        cause = "What the paths leave unexplained is not noise"
    elif _crowded_paths(model) >= _FEWEST_CROWDED_PATHS:
        cause = "The paths are packed a sample apart, so they tile a diffuse channel and are not its echoes"
    else:
        return []
    return [Notice("poor_fit", f"{cause}. The estimator 'auto' suits channels that are not sparse.")]


def _crowded_paths(model: PathModel) -> int:
    if len(model.fit.delays) <= _FEWEST_CROWDED_PATHS:
        return 0
    return int(np.count_nonzero(np.diff(np.sort(model.fit.delays)) < _CROWDED_SAMPLES * model.tables.sample))
