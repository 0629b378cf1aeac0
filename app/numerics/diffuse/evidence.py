"""A delay profile learnt from the frame: sharp paths, their widths and diffuse energy, weighed by the evidence.

The channel is a set of taps with independent Gaussian amplitudes. Their powers are a sum of parts, γ = Σⱼ θⱼ partⱼ,
and all rows share them. Powers are in units of the noise on one tap, and delays in cells.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from app.numerics.delay.correlation import grams, on_cells, project, pulses
from app.numerics.delay.noise import ROUNDING, detection_level, pool_if_alike
from app.numerics.sparse.paths import PathModel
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
_ROUNDS, _HASTE = 7, 4
_NEGLIGIBLE = 1e-2

# Where the fixed point starts. With so few rounds that matters; `scripts/accuracy mechanisms` shows by how much.
_CROWD_SHARE = 0.15  # Of the power of crowded paths, given to the bump under them.
_LEAST_BUMP_LEVEL = 0.1
_WIDTH_SHARE, _LEAST_WIDTH_LEVEL = 0.003, 2.0  # With this share of its power, a path is a hundredth of a sample wide.

_LONE_SAMPLES = 0.5  # A path with a nearer neighbour has its width in that neighbour.
_HAT_BINS = 1.5  # A mean under a triangle is as steady as a flat one over 3/2 of the triangle's area.
_FREE_BUMPS = 20  # So many are tried at the plain margin. Past that it grows as the highest of n Gaussians does.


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
    precision = tables.pilots / model.leftover.floor
    amplitudes = model.fit.amplitudes * np.sqrt(precision)
    powers = np.mean(abs(amplitudes) ** 2, axis=1) + _NEGLIGIBLE
    distances = abs(paths[:, None] - paths) / tables.sample + np.diag(np.full(len(paths), np.inf))
    nearest = distances.min(axis=1, initial=np.inf)

    raised = column_energies(residual_on_cells(model, pulses(tables, paths), amplitudes, precision)) / rows - 1
    crowded = np.bincount(paths.round().astype(int), powers * (nearest < _NEIGHBOURHOOD), len(raised))
    centres, half_widths, bump_levels, bump_margins = [], [], [], []
    for samples in _BUMP_HALF_WIDTHS:
        reach = samples * tables.sample
        at = np.arange(0, len(raised) + reach, reach)
        area = _under_hats(np.ones(len(raised)), reach, len(at)) + 1e-9
        margin = _BUMP_MARGIN / np.sqrt(_HAT_BINS * rows * area / tables.sample)
        excess, crowd = _under_hats(raised, reach, len(at)) / area, _under_hats(crowded, reach, len(at))
        level = _CROWD_SHARE * crowd / (1 + samples) + np.maximum(excess, _LEAST_BUMP_LEVEL)
        # The more bumps there are, the higher noise raises some of them.
        strictness = math.sqrt(2 * math.log(max(len(at) / _FREE_BUMPS, 1))) / _BUMP_MARGIN
        is_wanted = (crowd > 0) | (excess > margin * max(strictness, 1))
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
    return block_diag(np.eye(paths), np.eye(lone).repeat(2, axis=1), bumps)


def learn(model: PathModel, prior: Prior) -> Posterior:
    """Raise the evidence by MacKay's fixed point, θ ← θ Σ part q / Σ part s, and re-estimate the noise on the way.

    With C the covariance of the pilots, q = |aᴴ C⁻¹ y|² is the energy that a tap sees, and s = aᴴ C⁻¹ a what it
    expects to. Taps whose power has died are dropped, so a sparse channel soon costs little.
    """
    tables, rows = model.tables, len(model.samples)
    gram, values = grams(tables, prior.delays)[0], project(tables, prior.delays)[0]
    parts, levels, precision = _parts(prior), prior.levels, tables.pilots / model.leftover.floor
    taps = np.arange(len(prior.delays))
    for _ in range(_ROUNDS + 1):
        powers = levels @ parts
        if (is_dead := powers < _NEGLIGIBLE).any():
            alive = np.flatnonzero(~is_dead)
            taps, powers, parts, values = taps[alive], powers[alive], parts[:, alive], values[alive]
            gram = gram[np.ix_(alive, alive)]
        covariance, root_precision = tap_covariance(gram, powers), np.sqrt(precision)
        amplitudes = covariance @ values
        residual = tables.power - (amplitudes.conj() * (2 * values - gram @ amplitudes)).real.sum(0)
        is_sharp = taps < len(model.fit.delays)
        amplitudes *= root_precision
        posterior = Posterior(
            prior.delays[taps], prior.owners[taps], is_sharp, powers, amplitudes, covariance, precision, residual
        )

        determined = posterior.determined
        seen, expected = (
            np.vecdot(amplitudes, amplitudes).real / (rows * powers**2),
            np.maximum(determined, 1e-12) / powers,
        )
        ratios = (parts @ seen) / ((parts @ expected + 1e-300) * (1 + prior.margins))
        # The fixed point crawls where a part is weak, so those that are dying take longer steps.
        levels = levels * ratios ** np.where((ratios < 1) & (levels < 1), _HASTE, 1)
        if not model.prior.is_exact:
            freedom = max(tables.pilots - determined.sum() - 0.5 * determined[is_sharp].sum() / rows, 1.0)
            per_tap = np.minimum(residual / freedom, model.prior.variance / tables.pilots)
            updated = 1 / pool_if_alike(np.maximum(per_tap, ROUNDING * tables.power), freedom)
            levels, precision = levels * (updated / precision).mean(), updated
    return posterior


def tap_covariance(gram: Complexes, powers: Floats) -> Complexes:
    """(gram + diag(1 / powers))⁻¹, scaled first so that its condition does not depend on the powers' range."""
    if not len(powers):
        return gram
    scale = np.sqrt(powers / (1 + powers))
    scales = np.outer(scale, scale)
    matrix = gram * scales
    matrix.flat[:: len(powers) + 1] += 1 / (1 + powers) + 1e-13
    factor, is_singular = lapack.zpotrf(matrix, lower=True)
    if is_singular:
        return np.linalg.inv(matrix) * scales
    root = lapack.ztrtri(factor, lower=True)[0]
    return (root.conj().T @ root) * scales
