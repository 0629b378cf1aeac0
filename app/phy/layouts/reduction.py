"""From received coefficients to channel samples: drop what was not measured, and divide out what is known."""

import math
from typing import NamedTuple

import numpy as np

from app.errors import RequestError, quoted
from app.notices import Notice
from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.scaling import normalise
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.phy.layouts.base import Layout
from app.phy.layouts.calibration import Calibration, of_live_antennas
from app.phy.layouts.geometry import Geometry, default_window_s

_EMPTY_BIN = 1e-9  # Of the reference's largest magnitude: an exact zero of its spectrum, after rounding.
_WIDEST_SCALE = 1e150  # So that squares are finite.


class Reduction(NamedTuple):
    """samples = layout.to_subcarriers(received)[:, positions] / divisors."""

    grid: DelayGrid
    samples: Complexes  # [live antennas, measured pilots], over `channel_scale` and `antenna_scales`.
    is_live: Booleans  # [antennas]
    channel_scale: float  # Takes a sample back to the channel's own units.
    received_scale: float  # Takes the deviation of a sample's noise back to that of a pilot as sent.
    notices: list[Notice]
    received: Complexes  # [live antennas, coefficients], scaled to about one.
    positions: Integers | None = None  # [measured pilots]; None for all, in order.
    divisors: Complexes | None = None  # [1 or live antennas, measured pilots]; |divisor|² is a sample's precision.
    antenna_scales: Floats | None = None  # [live antennas], from a calibration.

    @property
    def channel(self) -> Complexes:
        """The samples in the channel's own units."""
        return self.samples * (
            self.channel_scale * (1 if self.antenna_scales is None else self.antenna_scales[:, None])
        )


def reduce_frame(
    layout: Layout,
    geometry: Geometry,
    pilots: Complexes,
    reference: Complexes | None,
    is_window_given: bool,
    calibration: Calibration | None = None,
) -> Reduction:
    """Reduce [antennas, pilots] coefficients, sent as [pilots] `reference`. They are overwritten."""
    received, scale, loudest, is_live, is_missing, is_left_out, is_whole = normalise(pilots)
    check_scale("pilots", loudest)
    notices = []
    if len(received) < len(pilots):
        notices.append(dead_antenna_notice(is_live))
        if not len(received):
            return Reduction(geometry.grid, received, is_live, 1.0, 1.0, notices, received)

    values = received
    if layout.is_transformed:
        if is_missing.any():
            raise RequestError(
                "pilots",
                f"pilots lacks coefficient {is_missing.argmax()}, but in this layout every subcarrier needs them all.",
            )
        values, is_left_out = layout.to_subcarriers(received), is_missing
        reference = layout.default_reference(pilots.shape[1]) if reference is None else reference
    grid, positions = geometry.grid, geometry.order
    if is_whole and reference is None and calibration is None and positions is None:
        return Reduction(grid, received, is_live, scale, scale, notices, received)

    channel_scale, divisors, antenna_scales = scale, None, None
    if reference is not None:
        reference, reference_scale, is_left_out = _usable_reference(layout, reference, is_left_out)
        channel_scale, divisors = scale / reference_scale, reference[None]
    if positions is not None:
        is_left_out, divisors = is_left_out[positions], None if divisors is None else divisors[:, positions]
    if calibration is not None:
        gains, shapes = of_live_antennas(calibration, is_live)
        is_left_out, divisors = is_left_out | ~shapes.all(axis=0), shapes if divisors is None else shapes * divisors

    subcarriers, window_s, weights = grid.subcarriers, grid.window_s, None
    if is_left_out.any():
        notices.append(_left_out_notice(layout, grid, is_left_out, calibration is not None))
        kept = np.flatnonzero(~is_left_out)
        subcarriers, positions = subcarriers[kept], kept if positions is None else positions[kept]
        divisors = None if divisors is None else divisors[:, kept]
        window_s = _unambiguous_window_s(grid, subcarriers, is_window_given, notices)
    samples = values if positions is None else values.take(positions, axis=1)
    if divisors is not None:
        if calibration is None:
            weights = abs(divisors[0]) ** 2
        else:
            levels = np.sqrt(np.mean(abs(divisors) ** 2, axis=1))
            # Where the antennas' filters differ, a pilot's noise is the mean of theirs.
            weights = 1 / np.mean((levels[:, None] / abs(divisors)) ** 2, axis=0)
            unit = math.sqrt(weights.mean())
            divisors, weights, scale = divisors / (unit * levels[:, None]), weights / unit**2, scale * unit
            antenna_scales = 1 / (gains * levels)
            received /= unit
            if samples is not received:
                samples /= unit
        samples = np.divide(samples, divisors, out=None if samples is received else samples)
        weights = None if abs(weights - 1).max() < 1e-6 else weights
    if weights is not None or len(subcarriers) < grid.pilots:
        weights = np.ones(len(subcarriers)) if weights is None else weights
        grid = DelayGrid.of(subcarriers, grid.spacing_hz, weights, window_s)
    samples = np.ascontiguousarray(samples)
    return Reduction(
        grid, samples, is_live, channel_scale, scale, notices, received, positions, divisors, antenna_scales
    )


def dead_antenna_notice(is_live: Booleans) -> Notice:
    dead = quoted(np.flatnonzero(~is_live).tolist())
    return Notice("dead_antenna", f"Antennas {dead} are all zeros or NaN, and take no part in the fit.")


def check_scale(field: str, peak: float) -> None:
    if math.isinf(peak):
        raise RequestError(field, f"{field} holds an infinite number.")
    if peak and not 1 / _WIDEST_SCALE <= peak <= _WIDEST_SCALE:
        raise RequestError(field, f"{field} peaks at {peak:.3g}, beyond 1e±150. Is its dtype or byte order right?")


def _usable_reference(layout: Layout, reference: Complexes, is_left_out: Booleans) -> tuple[Complexes, float, Booleans]:
    """The reference on the subcarriers, with unit mean power and no zeros; its scale; the pilots to leave out."""
    peak, is_missing = normalise(reference[None].copy())[2], np.isnan(reference)
    check_scale("reference", peak)
    if (is_wrong := is_missing & ~is_left_out).any():
        raise RequestError("reference", f"reference lacks a number for pilot {is_wrong.argmax()}.")
    if not peak:
        raise RequestError("reference", "reference is all zeros.")
    spectrum = layout.to_subcarriers(np.where(is_missing, 0j, reference / peak))
    is_zero = abs(spectrum) < _EMPTY_BIN
    if not layout.is_transformed and (is_wrong := is_zero & ~is_left_out).any():
        raise RequestError(
            "reference",
            f"reference is zero for pilot {is_wrong.argmax()}. If nothing was sent there, set that pilot to null or 0.",
        )
    is_left_out = is_left_out | is_zero
    level = math.sqrt(np.mean(abs(spectrum[~is_left_out]) ** 2)) if not is_left_out.all() else 1.0
    return np.where(is_left_out, 1, spectrum / level), peak * level, is_left_out


def _left_out_notice(layout: Layout, grid: DelayGrid, is_left_out: Booleans, is_calibrated: bool) -> Notice:
    count = int(is_left_out.sum())
    cause = "no energy from the reference" if layout.is_transformed else "null on an antenna or zero on all"
    cause += ", or a calibration of null or zero" * is_calibrated
    if grid.pilots - count < 2:
        raise RequestError("pilots", f"{count} of the {grid.pilots} pilots have {cause}, but a delay needs at least 2.")
    where = quoted(layout.indices(grid.subcarriers[is_left_out])[:8].tolist())
    return Notice("null_pilots", f"Pilots with {cause} were left out, {count} in all: subcarriers {where}.")


def _unambiguous_window_s(
    declared: DelayGrid, measured: np.ndarray, is_given: bool, notices: list[Notice]
) -> tuple[float, float]:
    """Narrow the window where the pilots that remain are a coarser comb than the layout declared."""
    gaps = np.diff(measured)
    range_s = 1 / (
        float(np.gcd.reduce(gaps) if is_given else np.quantile(gaps, 0.25, method="lower")) * declared.spacing_hz
    )
    earliest_s, latest_s = declared.window_s
    if latest_s - earliest_s <= range_s * (1 + 1e-9):
        return declared.window_s
    earliest_s = min(max(default_window_s(range_s)[0], earliest_s), latest_s - range_s)
    used = f"[{earliest_s:.4g}, {earliest_s + range_s:.4g}] s"
    notices.append(Notice("window_narrowed", f"The measured pilots tell delays apart only within {used}."))
    return earliest_s, earliest_s + range_s
