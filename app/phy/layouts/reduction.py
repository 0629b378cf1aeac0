"""From a frame's coefficients to `Pilots`: drop what was not measured, and divide out what is known."""

import math

import numpy as np

from app.errors import RequestError
from app.notices import Notice
from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.scaling import normalise
from app.numerics.overflow import drop_overflows
from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.phy.layouts.base import Layout
from app.phy.layouts.calibration import Calibration, of_live_antennas
from app.phy.layouts.geometry import Geometry, default_window_s
from app.phy.reduction import Reduction, check_scale, dead_antenna_notice, given_noise, null_notice, overflow_notice
from app.signal_model.pilots import Coding, Pilots, RawCoefficients

_EMPTY_BIN = 1e-9  # Of the reference's largest magnitude: an exact zero of its spectrum, after rounding.
_UNLIKE_FILTERS = 1.05  # What weights for each antenna must gain over common ones: 0.2 dB.
_ONE_TRANSMITTER = (0,)


def reduce_frame(
    layout: Layout,
    geometry: Geometry,
    coefficients: Complexes,
    reference: Complexes | None,
    calibration: Calibration | None,
    noise_variance: Floats | None,
) -> Reduction:
    """Of [antennas, pilots] coefficients, which are overwritten, sent as [pilots] `reference`.

    values = layout.to_subcarriers(received)[:, positions] / divisors, and |divisor|² is a value's weight.
    """
    overflows = drop_overflows(coefficients, layout.is_transformed)
    received, scale, loudest, is_live, is_missing, is_left_out, is_whole = normalise(coefficients)
    check_scale("pilots", loudest)
    notices = [dead_antenna_notice(is_live)] if len(received) < len(coefficients) else []
    pattern, positions = geometry.pattern, geometry.order
    is_plain = is_whole and reference is None and calibration is None and positions is None
    if (is_plain and not layout.is_transformed) or not len(received):
        noise = given_noise(noise_variance, is_live, scale)
        pilots = Pilots(pattern, received, noise, _ONE_TRANSMITTER, is_live, RawCoefficients(received))
        return Reduction(pilots, scale, scale, notices)

    values = received
    if layout.is_transformed:
        if is_missing.any():
            fault = f"lacks coefficient {is_missing.argmax()}"
            if len(overflows):
                fault = f"holds an instrument's mark of overflow as coefficient {overflows[0] % len(is_missing)}"
            raise RequestError("pilots", f"pilots {fault}, but in this layout every subcarrier needs them all.")
        values, is_left_out = layout.to_subcarriers(received), is_missing
        reference = layout.default_reference(received.shape[1]) if reference is None else reference
    channel_scale, divisors, antenna_gains = scale, None, None
    if reference is not None:
        reference, reference_scale, is_left_out = _usable_reference(layout, reference, is_left_out)
        channel_scale, divisors = scale / reference_scale, reference[None]
    antennas, columns = np.divmod(overflows, len(is_missing))
    is_overflow, has_zeros = (
        np.zeros(len(is_missing), bool),
        not layout.is_transformed and bool((is_left_out > is_missing).any()),
    )
    is_overflow[columns[is_live[antennas]]] = True
    if positions is not None:
        is_left_out, is_overflow = is_left_out[positions], is_overflow[positions]
        divisors = None if divisors is None else divisors[:, positions]
    if calibration is not None:
        antenna_gains, shapes = of_live_antennas(calibration, is_live)
        is_left_out = is_left_out | ~shapes.all(axis=0)
        divisors = shapes if divisors is None else shapes * divisors

    grid = geometry.grid
    subcarriers, window_s = grid.subcarriers, grid.window_s
    if is_left_out.any():
        cause = _checked_cause(layout, is_left_out, calibration is not None)
        if (is_null := is_left_out & ~is_overflow).any():
            notices.append(null_notice(cause, int(is_null.sum()), pattern.places.named(is_null), has_zeros))
        if is_overflow.any():
            notices.append(overflow_notice(antennas, len(is_live), pattern.places.named(is_overflow)))
        kept = np.flatnonzero(~is_left_out)
        subcarriers = subcarriers[kept]
        positions = kept if positions is None else positions[kept]
        divisors = None if divisors is None else divisors[:, kept]
        window_s = _unambiguous_window_s(grid, subcarriers, geometry.single.is_window_fixed, notices)
    samples = values if positions is None else values.take(positions, axis=1)

    weights = np.ones(len(subcarriers))
    if divisors is not None and antenna_gains is not None:
        levels = np.sqrt(np.mean(abs(divisors) ** 2, axis=1))
        # Where the antennas' filters differ, a pilot's noise is the mean of theirs.
        weights = 1 / np.mean((levels[:, None] / abs(divisors)) ** 2, axis=0)
        unit = math.sqrt(weights.mean())
        weights, scale, antenna_gains = weights / unit**2, scale * unit, antenna_gains * levels
        samples = samples * (levels[:, None] / divisors)
        divisors = divisors / (unit * levels[:, None])
    elif divisors is not None:
        weights = abs(divisors[0]) ** 2
        samples = np.divide(samples, divisors, out=None if samples is received else samples)

    noise = given_noise(noise_variance, is_live, scale)
    if abs(weights - 1).max() < 1e-6:
        weights = np.ones(len(subcarriers))
    else:
        noise = noise._replace(weights=weights[None] / weights.mean())
    if not noise.is_even or len(subcarriers) < grid.pilots:
        pattern = geometry.pattern_on(DelayGrid.of(subcarriers, grid.spacing_hz, weights, window_s), layout)
    if divisors is not None and len(divisors) > 1 and np.mean(abs(divisors) ** 2) > _UNLIKE_FILTERS:
        noise = noise._replace(weights=abs(divisors) ** 2)
    coding = None
    if divisors is not None and layout.is_transformed:
        coding = _coding(layout, received.shape[1], positions, weights, divisors[0])
    raw = RawCoefficients(received, positions, coding)
    pilots = Pilots(pattern, np.ascontiguousarray(samples), noise, _ONE_TRANSMITTER, is_live, raw, antenna_gains)
    return Reduction(pilots, channel_scale, scale, notices, geometry.pattern.places.numbers[is_overflow])


def _coding(layout: Layout, count: int, positions: Integers | None, weights: Floats, divisors: Complexes) -> Coding:
    """For so many coefficients, of whose subcarriers those at `positions` were kept."""
    kept = slice(None) if positions is None else positions

    def sent() -> Complexes:
        return np.sqrt(weights / weights.mean()) * np.exp(1j * np.angle(divisors))

    def encode(samples: Complexes) -> Complexes:
        values = np.zeros((len(samples), count), complex)
        values[:, kept] = samples * sent()
        return layout.from_subcarriers(values)

    def decode(coefficients: Complexes) -> Complexes:
        return layout.to_subcarriers(coefficients)[:, kept] / sent()

    return Coding(encode, decode, layout.is_in_time)


def _usable_reference(layout: Layout, reference: Complexes, is_left_out: Booleans) -> tuple[Complexes, float, Booleans]:
    """The reference on the subcarriers, with unit mean power and no zeros; its scale; the pilots to leave out."""
    is_missing = np.isnan(reference)
    peak = float(abs(np.where(is_missing, 0j, reference).view(float)).max())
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


def _checked_cause(layout: Layout, is_left_out: Booleans, is_calibrated: bool) -> str:
    """Why pilots are left out. Raises RequestError if too few remain."""
    count = int(is_left_out.sum())
    cause = "no energy from the reference" if layout.is_transformed else "null on an antenna or zero on all"
    if is_calibrated:
        cause += ", or a calibration of null or zero"
    if len(is_left_out) - count < 2:
        message = f"{count} of the {len(is_left_out)} pilots have {cause}, but a delay needs at least 2."
        raise RequestError("pilots", message)
    return cause


def _unambiguous_window_s(
    declared: DelayGrid, measured: np.ndarray, is_given: bool, notices: list[Notice]
) -> tuple[float, float]:
    """Narrow the window where the pilots that remain are a coarser comb than the layout declared."""
    gaps = np.diff(measured)
    gap = np.gcd.reduce(gaps) if is_given else np.quantile(gaps, 0.25, method="lower")
    range_s = 1 / (float(gap) * declared.spacing_hz)
    earliest_s, latest_s = declared.window_s
    if latest_s - earliest_s <= range_s * (1 + 1e-9):
        return declared.window_s
    earliest_s = min(max(default_window_s(range_s)[0], earliest_s), latest_s - range_s)
    used = f"[{earliest_s:.4g}, {earliest_s + range_s:.4g}] s"
    notices.append(Notice("window_narrowed", f"The measured pilots tell delays apart only within {used}."))
    return earliest_s, earliest_s + range_s
