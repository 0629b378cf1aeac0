"""What a fit left behind, seen over delay: noise is flat there, and anything else is channel that was missed."""

import math
from typing import NamedTuple

import numpy as np

from app.numerics.delay.detectors import is_noise_correlated, is_noise_uneven
from app.numerics.delay.grid import Bins, DelayGrid
from app.numerics.delay.noise import ROUNDING, peak_threshold
from app.numerics.delay.transform import to_delays
from app.numerics.floors import TINY
from app.numerics.kernels.jit import kernel
from app.numerics.types import Complexes, Floats

_BLOCK_ROWS, _BLOCK_VALUES = 16, 1 << 18  # At a time, so that a large frame is not copied.
_FALSE_WARNING_RATE = 1e-4
_SIGMAS = 4.5  # A mean over few bins has a longer tail than a Gaussian's, which would need 3.7 for that rate.
_FEWEST_BINS = 8
_GIVEN_NOISE_SLACK = 1.25  # A given variance is seldom right to better than a decibel.
_COLOUR_SLACK = 0.1  # In nepers of power, 0.4 dB: a receiver's noise is not quite white.
_EMPTIED = 0.1  # Of the noise. Less than this inside the window is rounding, or a fit that has used up the bins.
_ROUNDING_MARGIN = 10  # The tables' rounding is not white, and its peaks must not pass for channel.
_SIDE_LOBE = 0.3  # Of a peak's power. A path within a third of a bin of its own leaves at most 1/4 in the next.
_DIFFUSE_LOBES = 1.5  # Times the mean inside. The skirt of diffuse energy starts at its level, and scatters about it.


class ResidualFlags(NamedTuple):
    """What the detectors that run on every fit have seen."""

    is_uneven: bool = False  # The residual is louder somewhere in the band.
    is_correlated: bool = False  # The rows share their residual.
    is_at_edge: bool = False  # The window's edge may cut through the channel.
    has_unlike_rows: bool = False  # The rows do not quite share their paths.


_NO_FLAGS = ResidualFlags()


class ResidualTest(NamedTuple):
    """Whether a residual is white noise. Powers are per pilot, and zero unless they clearly stand out of the noise."""

    floor: Floats  # [rows] noise variance, without the energy that was missed.
    inside: Floats  # [rows] power missed inside the window.
    outside: Floats  # [rows] power missed outside it.
    is_inside: bool = False
    outside_delay_s: float | None = None  # Where the most energy lies outside the window, if any does.
    flags: ResidualFlags = _NO_FLAGS

    @staticmethod
    def nothing(noise_variance: Floats, flags: ResidualFlags = _NO_FLAGS) -> "ResidualTest":
        """For a residual that is flat over delay."""
        none = np.zeros(len(noise_variance))
        return ResidualTest(noise_variance, none, none, False, None, flags)

    @property
    def has_failed(self) -> bool:
        """Whether it gives cause to look for a fault. Energy that was missed inside the window does not."""
        return self.outside_delay_s is not None or any(self.flags)

    def first(self, count: int) -> "ResidualTest":
        if count == len(self.floor):
            return self
        return self._replace(floor=self.floor[:count], inside=self.inside[:count], outside=self.outside[:count])


def quiet_level(spectrum: Floats) -> Floats:
    """[rows] mean of the bins that hold only noise, which is exponential, while most of them do."""
    level = np.quantile(spectrum, 0.4, axis=1) / -math.log(0.6)
    cut = 3.0
    mean_below_cut = 1 - cut / math.expm1(cut)
    for _ in range(3):
        is_quiet = spectrum <= cut * level[:, None]
        level = (spectrum * is_quiet).sum(1) / np.maximum(is_quiet.sum(1), 1) / mean_below_cut
    return level


def check_residual(
    grid: DelayGrid, residual: Complexes, power: Floats, noise_variance: Floats, is_known: bool
) -> ResidualTest:
    """Test whether a residual is white noise.

    Args:
        residual: [rows, pilots] samples less the fit.
        power: [rows] mean power received.
        noise_variance: [rows], given by the user if `is_known`, else the fit's estimate.
    """
    bins = grid.bins
    is_inside, loudest_outside, is_uneven, is_correlated, _ = scan_residual(
        bins, residual, power, noise_variance, is_known
    )
    flags = ResidualFlags(is_uneven, is_correlated)
    if not is_inside and loudest_outside < 0:
        return ResidualTest.nothing(noise_variance, flags)
    floor, count = noise_variance.copy(), len(bins.is_inside)
    inside, outside = np.zeros((2, len(power)))
    has_outside = np.count_nonzero(~bins.is_inside) * bins.fill >= _FEWEST_BINS
    block = _BLOCK_VALUES // count + 1
    for rows in (slice(start, start + block) for start in range(0, len(power), block)):
        spectrum = np.square(to_delays(bins.transform, residual[rows])).sum(1)
        if not is_known:
            quiet = quiet_level(spectrum[:, ~bins.is_inside] if has_outside else spectrum)
            floor[rows] = np.minimum(np.maximum(quiet, ROUNDING * grid.pilots * power[rows]), floor[rows])
        excess = (spectrum - floor[rows, None]) / count
        inside[rows] = np.maximum(excess[:, bins.is_inside].sum(1), 0) * is_inside
        outside[rows] = np.maximum(excess[:, ~bins.is_inside].sum(1), 0) * (loudest_outside >= 0)
    outside_delay_s = None if loudest_outside < 0 else float(bins.delays_s[loudest_outside])
    return ResidualTest(floor, inside, outside, is_inside, outside_delay_s, flags)


@kernel
def scan_residual(
    bins: Bins, residual: Complexes, power: Floats, noise_variance: Floats, is_known: bool
) -> tuple[bool, int, bool, bool, Floats]:
    """The tests of `check_residual`, in one pass.

    Returns:
        Whether energy stands out inside the window; the bin outside it where the most does, or -1; whether the
        residual is louder somewhere in the band; whether it is correlated between rows; and its [bins] power, summed
        over the rows, in noise variances.
    """
    (rows, pilots), is_inside, count = residual.shape, bins.is_inside, len(bins.is_inside)
    pooled, rounding = np.zeros(count), np.empty(rows)
    for start in range(0, rows, _BLOCK_ROWS):
        parts = to_delays(bins.transform, residual[start : start + _BLOCK_ROWS])
        for p in range(len(parts)):
            rounding[start + p] = _ROUNDING_MARGIN * ROUNDING * pilots * power[start + p]
            scale = 1 / max(noise_variance[start + p], rounding[start + p])
            for m in range(count):
                pooled[m] += (parts[p, 0, m] ** 2 + parts[p, 1, m] ** 2) * scale
    inside, loudest = 0, -1
    sum_inside = sum_outside = peak_inside = peak_outside = sum_of_squares = 0.0
    for m in range(count):
        sum_of_squares += pooled[m] ** 2
        if is_inside[m]:
            inside, sum_inside, peak_inside = inside + 1, sum_inside + pooled[m], max(peak_inside, pooled[m])
        else:
            sum_outside += pooled[m]
            if pooled[m] > peak_outside:
                peak_outside, loudest = pooled[m], m

    values = rows * bins.fill  # Independent ones, in each bin.
    # An estimated variance gets two of its own standard deviations.
    slack = _GIVEN_NOISE_SLACK if is_known else 1 + 2 / math.sqrt(values * count)
    threshold = slack * peak_threshold(rows, float(count), _FALSE_WARNING_RATE)
    is_missed_inside = peak_inside > threshold
    inside, outside = max(inside, 1), count - inside
    if is_known:
        is_missed_inside |= sum_inside > rows * inside * (slack + _SIGMAS / math.sqrt(values * inside))
    elif outside * bins.fill >= _FEWEST_BINS and sum_inside > _EMPTIED * rows * inside:
        spread = math.sqrt((1 / inside + 1 / outside) / values)
        is_missed_inside |= sum_inside / inside > sum_outside / outside * math.exp(_SIGMAS * spread + _COLOUR_SLACK)
    # A missed path leaves side lobes on both sides of the window's edge: the higher peak is the cause.
    is_missed_outside = peak_outside > max(threshold, _SIDE_LOBE * peak_inside, _DIFFUSE_LOBES * sum_inside / inside)
    is_missed_inside &= not (is_missed_outside and peak_outside > peak_inside)
    # A residual that is not flat over delay is correlated over frequency.
    correlation = count * sum_of_squares / ((sum_inside + sum_outside) ** 2 * (1 + 1 / rows) + TINY)
    is_uneven = is_noise_uneven(residual, bins.weights, rounding, max(correlation, 1.0))
    is_correlated = is_noise_correlated(residual, rounding, max(correlation, 1.0))
    return is_missed_inside, loudest if is_missed_outside else -1, is_uneven, is_correlated, pooled


Leftover = ResidualTest
"""Its released name, under which a plug-in may build `Estimate.leftover`."""
