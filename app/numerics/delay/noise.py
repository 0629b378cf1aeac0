"""Noise levels from residuals, and how far a path must stand out of them."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.delay.correlation import Tables
from app.numerics.kernels.jit import inner, kernel
from app.numerics.types import Floats

FALSE_ALARM_RATE = 0.01
_SURE_RATE = 1e-4  # A false path only adds noise to the response, but one that is taken for an arrival is metres off.
ROUNDING = 1e-12  # Residual power below this share of the received power is lost in the tables' rounding.


class NoisePrior(NamedTuple):
    """What is known of each row's noise variance before the fit."""

    variance: Floats  # [rows]; an upper limit, perhaps infinite, unless `is_exact`.
    is_exact: bool


@kernel
def pool_if_alike(variances: Floats, dof: float) -> Floats:
    """Each row's own variance where they clearly differ, by Bartlett's test at about 0.1 %; else their mean.

    Args:
        variances: [rows], positive.
        dof: Complex degrees of freedom behind each.
    """
    rows, mean, mean_log = len(variances), 0.0, 0.0
    for variance in variances:
        mean += variance / rows
        mean_log += math.log(variance) / rows
    statistic = 2 * dof * rows * (math.log(mean) - mean_log) / (1 + 1 / (4 * dof))
    if statistic > rows + 4.4 * math.sqrt(rows) + 3:
        return variances
    return np.full(rows, mean)


@inner
def residual_dof(tables: Tables, paths: int) -> float:
    """Complex degrees of freedom left on each row, after the amplitudes and its share of the real delays."""
    return max(tables.pilots - paths * (1 + 0.5 / len(tables.power)), 0.5)


@inner
def noise_variances(tables: Tables, residual: Floats, paths: int, prior: NoisePrior) -> Floats:
    """[rows] noise variance of a pilot of average weight, given the residual power of a fit."""
    dof = residual_dof(tables, paths)
    variances = residual.copy()
    for p in range(len(residual)):
        variances[p] = max(residual[p] / dof, ROUNDING * tables.power[p]) * tables.pilots
    variances = pool_if_alike(variances, dof)
    for p in range(len(residual)):
        if prior.is_exact or prior.variance[p] < variances[p]:
            variances[p] = max(prior.variance[p], ROUNDING * tables.power[p] * tables.pilots)
    return variances


@kernel
def peak_threshold(rows: int, looks: float, rate: float) -> float:
    """The level x that noise power, summed over P rows in units of its variance, passes with chance `rate`.

    The sum is Gamma(P) at each delay. By Rice's formula it crosses x upwards looks √(x/π) xᴾ⁻¹ e⁻ˣ / Γ(P) times,
    where `looks` is the window's width times the root-mean-square bandwidth in radians.
    """
    level = rows + 4 * math.sqrt(rows) + 2
    for _ in range(6):
        log_density = (rows - 1) * math.log(level) - level - math.lgamma(rows)
        tail_over_density = level / (level - rows + 1)
        log_chance = log_density + math.log(looks * math.sqrt(level / math.pi) + tail_over_density)
        level += (log_chance - math.log(rate)) * tail_over_density
    return level


@kernel
def detection_level(tables: Tables) -> float:
    """The energy, in known noise variances, that noise reaches somewhere in the window at the false-alarm rate."""
    return peak_threshold(len(tables.power), (tables.latest - tables.earliest) * tables.rms_radians, FALSE_ALARM_RATE)


@kernel
def sure_level(tables: Tables) -> float:
    """As `detection_level`, for a path on which more than the response depends."""
    return peak_threshold(len(tables.power), (tables.latest - tables.earliest) * tables.rms_radians, _SURE_RATE)


@kernel
def path_threshold(tables: Tables, paths: int, prior: NoisePrior) -> float:
    """The least fall in residual energy, in noise variances, for which the last of `paths` is believed."""
    rows, level = len(tables.power), detection_level(tables)
    if prior.is_exact:
        return level
    # An estimated variance makes this an F test, whose tail is longer.
    dof = rows * residual_dof(tables, paths)
    return dof * math.expm1(level / (dof + (rows - 1) / 2))
