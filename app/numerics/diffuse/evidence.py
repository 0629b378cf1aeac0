"""A delay profile learnt from the frame: sharp paths, their widths and diffuse energy, weighed by the evidence.

The channel is a set of taps with independent Gaussian amplitudes. Their powers are a sum of parts, γ = Σⱼ θⱼ partⱼ,
and all rows share them. Powers are in units of the noise on one tap, and delays in cells.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from app.numerics.delay.correlation import grams, on_cells, project, pulses
from app.numerics.delay.noise import ROUNDING, detection_level, pool_if_alike
from app.numerics.diffuse.fixed_point import over_relaxed_step
from app.numerics.floors import TINY
from app.numerics.kernels.jit import kernel
from app.numerics.kernels.linalg import squared
from app.numerics.sparse.paths import PathModel
from app.numerics.sparse.refinement import weighted_sum
from app.numerics.types import Complexes, Floats, Integers

# Distances are in samples.
_WIDTH = 0.15  # From a path to the two taps that stand for its spread, over a cluster or between antennas.
_TAP_SPACING = 0.75
_BUMP_HALF_WIDTHS = (2, 6)
_NEIGHBOURHOOD = 3  # A path with another this near may be only a piece of something diffuse.

# A part grows only while the energy that it sees beats what it expects by these margins, in standard deviations of
# the noise. Without them, noise alone would feed every second part.
_WIDTH_MARGIN, _BUMP_MARGIN = 0.8, 1.6
_PATH_MARGIN = 0.2  # As a share of the threshold that the path has passed.
_ROUNDS = 7
_NEGLIGIBLE = 1e-2
# Taps that take up nearly all pilots cannot tell noise from channel. The paths' own residual then makes up this number.
_LEAST_DOF = 4.0

# Where the fixed point starts. With so few rounds that matters; `scripts/accuracy mechanisms` shows by how much.
_CROWD_SHARE = 0.15  # Of the power of crowded paths, given to the bump under them.
_LEAST_BUMP_LEVEL = 0.1
_WIDTH_SHARE, _LEAST_WIDTH_LEVEL = 0.003, 2.0  # With this share of its power, a path is a hundredth of a sample wide.
_OVER_RELAXATION = 4

_LONE_SAMPLES = 0.5  # A path with a nearer neighbour has its width in that neighbour.
_HAT_BINS = 1.5  # A mean under a triangle is as steady as a flat one over 3/2 of the triangle's area.
_FREE_BUMPS = 20  # So many are tried at the plain margin. Past that it grows as the highest of n Gaussians does.
_FREE_BUMPS_IF_CLEAR = 0.2  # The same far from the paths, where nothing suggests that the channel fades into the noise.
_CLEAR_THRESHOLDS, _RAISED_SIGMAS = 3.0, 2.0  # The weakest path is then so strong, and the whole residual no higher.


class Prior(NamedTuple):
    delays: Floats  # [taps]; the sharp paths come first.
    owners: Integers  # [taps] the path that each belongs to, or -1 for a diffuse tap.
    bumps: tuple[Floats, Floats]  # Centre and half-width of each diffuse part. Paths and widths are the parts before.
    levels: Floats  # [parts] θ, to start from.
    margins: Floats  # [parts]


@dataclass(frozen=True)
class Posterior:
    """The taps that kept some power. Amplitudes and covariances are in units of the noise on one tap."""

    delays: Floats  # [taps]
    owners: Integers  # [taps], as in `Prior`.
    is_sharp: np.ndarray  # [taps]
    powers: Floats  # [taps] γ
    amplitudes: Complexes  # [taps, rows]
    covariance: Complexes  # [taps, taps] Σ = (Aᴴ W A + diag(1 / γ))⁻¹
    precision: Floats  # [rows] pilots / noise variance.
    residual: Floats  # [rows] mean power left.

    @property
    def determined(self) -> Floats:
        """[taps] from 0, where the prior fixes the amplitude, to 1, where the data do."""
        return 1 - self.covariance.diagonal().real / self.powers


def residual_on_cells(model: PathModel, shapes: Complexes, amplitudes: Complexes, precision: Floats) -> Complexes:
    """[rows, cells] aᴴ W r, in units of the noise, for amplitudes in those units on taps with these `pulses`."""
    result = on_cells(model.tables)
    result *= np.sqrt(precision)[:, None]
    result -= amplitudes.T @ shapes
    return result


def column_energies(values: Complexes) -> Floats:
    return np.einsum("pm,pm->m", values.real, values.real) + np.einsum("pm,pm->m", values.imag, values.imag)


def propose(model: PathModel) -> Prior:
    """Parts for each path and its width, and diffuse bumps wherever paths crowd or the residual is raised."""
    tables, paths, rows = model.tables, model.fit.delays, len(model.samples)
    precision = tables.pilots / model.residual_test.floor
    amplitudes = model.fit.amplitudes * np.sqrt(precision)
    powers = np.mean(abs(amplitudes) ** 2, axis=1) + _NEGLIGIBLE
    distances = abs(paths[:, None] - paths) / tables.sample + np.diag(np.full(len(paths), np.inf))
    nearest = distances.min(axis=1, initial=np.inf)

    raised = column_energies(residual_on_cells(model, pulses(tables, paths), amplitudes, precision)) / rows - 1
    crowded = np.bincount(paths.round().astype(int), powers * (nearest < _NEIGHBOURHOOD), len(raised))
    is_raised = raised.mean() > _RAISED_SIGMAS / math.sqrt(rows * len(raised) / tables.sample)
    is_clear = len(paths) and not is_raised and rows * powers.min() > _CLEAR_THRESHOLDS * detection_level(tables)
    centres, half_widths, bump_levels, bump_margins = [], [], [], []
    for samples in _BUMP_HALF_WIDTHS:
        reach = samples * tables.sample
        at = np.arange(0, len(raised) + reach, reach)
        area = _under_hats(np.ones(len(raised)), reach, len(at)) + 1e-9
        margin = _BUMP_MARGIN / np.sqrt(_HAT_BINS * rows * area / tables.sample)
        excess, crowd = _under_hats(raised, reach, len(at)) / area, _under_hats(crowded, reach, len(at))
        level = _CROWD_SHARE * crowd / (1 + samples) + np.maximum(excess, _LEAST_BUMP_LEVEL)
        # The more bumps there are, the higher noise raises some of them.
        usual, far = (math.sqrt(2 * math.log(max(len(at) / free, 1))) for free in (_FREE_BUMPS, _FREE_BUMPS_IF_CLEAR))
        is_far = is_clear and abs(at[:, None] - paths).min(axis=1) > _NEIGHBOURHOOD * tables.sample
        is_wanted = (crowd > 0) | (excess > margin * np.maximum(np.where(is_far, far, usual) / _BUMP_MARGIN, 1))
        centres.append(at[is_wanted])
        half_widths.append(np.full(is_wanted.sum(), reach))
        bump_levels.append(level[is_wanted])
        bump_margins.append(margin[is_wanted])
    centre, half_width = np.concatenate(centres), np.concatenate(half_widths)

    count = math.ceil((tables.latest - tables.earliest) / (_TAP_SPACING * tables.sample)) + 1
    diffuse = np.linspace(tables.earliest, tables.latest, count)
    opened = np.searchsorted(np.sort(centre - half_width), diffuse)
    diffuse = diffuse[opened > np.searchsorted(np.sort(centre + half_width), diffuse)]
    lone = np.flatnonzero(nearest > _LONE_SAMPLES)
    sides = np.clip(paths[lone, None] + np.array([-1, 1]) * _WIDTH * tables.sample, tables.earliest, tables.latest)

    return Prior(
        np.concatenate([paths, sides.ravel(), diffuse]),
        np.concatenate([np.arange(len(paths)), lone.repeat(2), np.full(len(diffuse), -1)]),
        (centre, half_width),
        np.concatenate([powers, _LEAST_WIDTH_LEVEL + _WIDTH_SHARE * powers[lone], *bump_levels]),
        np.concatenate(
            [
                np.full(len(paths), _PATH_MARGIN * (detection_level(model.tables) / rows - 1)),
                np.full(len(lone), _WIDTH_MARGIN / math.sqrt(rows)),
                *bump_margins,
            ]
        ),
    )


def _under_hats(values: np.ndarray, reach: float, hats: int) -> np.ndarray:
    """Σ values ⊙ hat, for triangles that peak every `reach` cells and fall to zero at their neighbours' peaks."""
    lower, rise = np.divmod(np.arange(len(values)) / reach, 1)
    index = lower.astype(int)
    return (np.bincount(index, values * (1 - rise), hats + 1) + np.bincount(index + 1, values * rise, hats + 1))[:hats]


def _parts(prior: Prior) -> Floats:
    """[parts, taps] the share of each part's level that each tap gets."""
    centre, half_width = prior.bumps
    paths = prior.owners.max(initial=-1) + 1
    lone = (np.count_nonzero(prior.owners >= 0) - paths) // 2
    bumps = np.maximum(1 - abs(centre[:, None] - prior.delays[prior.owners < 0]) / half_width[:, None], 0)
    parts, owned = np.zeros((len(prior.levels), len(prior.delays))), np.arange(paths + 2 * lone)
    parts[np.where(owned < paths, owned, (paths + owned) // 2), owned] = 1
    parts[paths + lone :, len(owned) :] = bumps
    return parts


def learn(model: PathModel, prior: Prior) -> Posterior:
    """Raise the evidence by MacKay's fixed point, θ ← θ Σ part q / Σ part s, and re-estimate the noise on the way.

    With C the covariance of the pilots, q = |aᴴ C⁻¹ y|² is the energy that a tap sees, and s = aᴴ C⁻¹ a what it
    expects to. Taps whose power has died are dropped, so a sparse channel soon costs little.
    """
    tables, rows = model.tables, len(model.samples)
    gram, values = grams(tables, prior.delays)[0], project(tables, prior.delays)[0]
    parts, levels, precision = _parts(prior), prior.levels, tables.pilots / model.residual_test.floor
    taps, margins = np.arange(len(prior.delays)), 1 + prior.margins
    least_dof = max(min(_LEAST_DOF, tables.pilots / 2), 1.0)
    for rounds_left in range(_ROUNDS, -1, -1):
        powers = levels @ parts
        if powers.min(initial=1) < _NEGLIGIBLE:
            alive = np.flatnonzero(powers >= _NEGLIGIBLE)
            taps, powers, parts, values = taps[alive], powers[alive], parts.take(alive, axis=1), values[alive]
            gram = gram.take(alive, axis=0).take(alive, axis=1)
        root = _covariance_root(gram, powers)
        amplitudes = root.conj().T @ (root @ values)
        residual = tables.power - np.vecdot(amplitudes.T, (2 * values - gram @ amplitudes).T).real
        amplitudes *= np.sqrt(precision)
        if not rounds_left:
            break
        determined = 1 - np.vecdot(root.T, root.T).real / powers
        levels = _next_levels(levels, parts, margins, powers, amplitudes, determined)
        if not model.prior.is_exact:
            sharp = np.searchsorted(taps, len(model.fit.delays))
            spare = tables.pilots - determined.sum() - 0.5 * determined[:sharp].sum() / rows
            dof = max(spare, least_dof)
            per_tap = (residual + (dof - max(spare, 0)) * model.residual_test.floor / tables.pilots) / dof
            per_tap = np.minimum(per_tap, model.prior.variance / tables.pilots)
            updated = 1 / pool_if_alike(np.maximum(per_tap, ROUNDING * tables.power), dof)
            levels, precision = levels * (updated @ (1 / precision) / rows), updated
    is_sharp, covariance = taps < len(model.fit.delays), root.conj().T @ root
    return Posterior(
        prior.delays[taps], prior.owners[taps], is_sharp, powers, amplitudes, covariance, precision, residual
    )


@kernel
def _next_levels(
    levels: Floats, parts: Floats, margins: Floats, powers: Floats, amplitudes: Complexes, determined: Floats
) -> Floats:
    taps, rows = amplitudes.shape
    seen, expected = np.zeros(taps), np.empty(taps)
    for k in range(taps):
        for p in range(rows):
            seen[k] += squared(amplitudes[k, p]) / (rows * powers[k] ** 2)
        expected[k] = max(determined[k], 1e-12) / powers[k]
    ratios = np.empty(len(levels))
    for j in range(len(levels)):
        ratios[j] = weighted_sum(parts[j], seen) / ((weighted_sum(parts[j], expected) + TINY) * margins[j])
    return over_relaxed_step(levels, ratios, _OVER_RELAXATION)


def _covariance_root(gram: Complexes, powers: Floats) -> Complexes:
    """R with Rᴴ R = (gram + diag(1 / powers))⁻¹. Cholesky's accuracy does not depend on the powers' range."""
    loading = 1e-13
    while len(powers):
        matrix = np.array(gram, order="F")
        matrix.flat[:: len(powers) + 1] += 1 / powers + loading
        factor, is_singular = lapack.zpotrf(matrix, lower=True, overwrite_a=True)
        if not is_singular or loading > 1:
            return lapack.ztrtri(factor, lower=True, overwrite_c=True)[0]
        loading *= 100
    return gram


def tap_covariance(gram: Complexes, powers: Floats) -> Complexes:
    """(gram + diag(1 / powers))⁻¹"""
    root = _covariance_root(gram, powers)
    return root.conj().T @ root
