"""From a slot's grid to `Pilots`: drop what was not measured, descramble, and divide out the calibration."""

from itertools import product

import numpy as np
from scipy.ndimage import binary_opening

from app.errors import RequestError
from app.notices import Notice, listed
from app.numerics.delay.scaling import normalise
from app.numerics.overflow import drop_overflows
from app.numerics.types import Booleans, Complexes, Floats
from app.phy.cdm_groups import groups_of
from app.phy.layouts.calibration import Calibration, of_live_antennas
from app.phy.reduction import Reduction, check_scale, dead_antenna_notice, given_noise, null_notice, overflow_notice
from app.phy.signals.lost import lost_notice, lost_samples
from app.phy.signals.mapping import MappedSignal
from app.signal_model.pilots import PilotPattern, Pilots, RawCoefficients
from chanest.arrays import complex_array

_MOST_ZEROS, _RUN_OF_ZEROS = 0.2, 4  # Zeros were lost if they are under this share of a symbol, or in such runs.


def reduce_slot(
    signal: MappedSignal,
    grid: Complexes,
    transmitters: tuple[int, ...],
    calibration: Calibration | None,
    noise_variance: Floats | None,
) -> Reduction:
    """Of an [antennas, symbols, subcarriers] grid in any precision. Raises RequestError."""
    pattern, is_used = signal.pattern, signal.descrambling != 0
    shape = pattern.covers.shape[1:]
    on_pilots = complex_array(grid[:, pattern.symbol_numbers].reshape(len(grid), -1))
    np.copyto(on_pilots, 0, where=~is_used)
    antennas, elements = np.divmod(drop_overflows(on_pilots, False), len(is_used))
    received, scale, loudest, is_live, is_missing, is_left_out, _ = normalise(on_pilots)
    check_scale("grid", loudest)
    notices = [] if is_live.all() else [dead_antenna_notice(is_live)]
    calibration = calibration and of_live_antennas(calibration, is_live)
    noise = given_noise(noise_variance, is_live, scale)

    is_null = _null(signal, is_missing, is_left_out & is_used, calibration).ravel()
    is_unusable, columns = is_null.copy(), np.unique(elements % shape[1])
    if len(elements):
        notices.append(overflow_notice(antennas, len(is_live), pattern.places.named(columns)))
        is_null[elements] = False
    if (is_lost := lost_samples(grid, signal.reference, is_live)) is not None:
        notices.append(lost_notice(is_lost, is_live))
        is_gone = is_lost[:, pattern.symbol_numbers].reshape(received.shape) & is_used
        is_unusable |= is_gone.all(axis=0)
        if (is_gone & ~is_unusable).any():
            noise = noise._replace(weights=1.0 - (is_gone & ~is_unusable))
    if is_unusable.any() and is_live.any():
        received[:, is_unusable] = 0
        pattern = pattern.times(~is_unusable.reshape(shape))
        if is_null.any():
            notices.append(
                _null_notice(is_null.reshape(shape), pattern, bool((is_null & is_left_out & ~is_missing).any()))
            )
        try:
            groups_of(pattern, signal.ports)
        except RequestError as error:
            raise RequestError("grid", f"grid lacks {is_unusable.sum()} pilots. {error.message}") from None
    pilots = Pilots(pattern, received * signal.descrambling, noise, transmitters, is_live, RawCoefficients(received))
    if calibration is not None:
        shapes = np.where(calibration.shapes == 0, 1, calibration.shapes)
        pilots = pilots.divided(shapes)._replace(antenna_gains=calibration.gains)
    return Reduction(pilots, scale / signal.amplitude, scale, notices, pattern.places.numbers[columns], is_lost)


def _null(signal: MappedSignal, is_missing: Booleans, is_empty: Booleans, calibration: Calibration | None) -> Booleans:
    """[pilot symbols, subcarriers], from the [elements] that are NaN on any antenna, and NaN or zero on all."""
    covers = signal.pattern.covers[: len(signal.ports)]
    shape = covers.shape[1:]
    is_null = is_missing.reshape(shape).copy()
    if (is_zero := (is_empty & ~is_missing).reshape(shape)).any():
        for symbol, sent in product(range(shape[0]), covers):
            columns = np.flatnonzero(sent[symbol])
            own = is_zero[symbol, columns]
            # Without noise, a silent port leaves only zeros, and two like ports cancel on every other pilot.
            if not own.all():
                is_rare = np.count_nonzero(own) < _MOST_ZEROS * len(own)
                is_null[symbol, columns] |= own if is_rare else binary_opening(own, np.ones(_RUN_OF_ZEROS))
    if calibration is not None:
        is_null |= ~calibration.shapes.all(axis=0) & (signal.descrambling != 0).reshape(shape)
    return is_null


def _null_notice(is_null: Booleans, pattern: PilotPattern, has_zeros: bool) -> Notice:
    symbols, columns = (np.unique(each) for each in np.nonzero(is_null))
    places = f"symbols {listed(pattern.symbol_numbers[symbols])}, {pattern.places.named(columns)}"
    return null_notice("null on an antenna, zero on all or no calibration", int(is_null.sum()), places, has_zeros)
