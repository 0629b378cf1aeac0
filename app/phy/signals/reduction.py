"""From a slot's grid to `Pilots`: drop what was not measured, descramble, and divide out the calibration."""

from itertools import product

import numpy as np
from scipy.ndimage import binary_opening

from app.errors import RequestError
from app.notices import Notice, listed
from app.numerics.delay.scaling import normalise
from app.numerics.types import Booleans, Complexes, Floats
from app.phy.cdm_groups import groups_of
from app.phy.layouts.calibration import Calibration, of_live_antennas
from app.phy.reduction import Reduction, check_scale, dead_antenna_notice, given_noise
from app.phy.signals.mapping import MappedSignal
from app.signal_model.pilots import Pilots, RawCoefficients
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
    on_pilots = complex_array(grid[:, pattern.symbol_numbers].reshape(len(grid), -1))
    np.copyto(on_pilots, 0, where=~is_used)
    received, scale, loudest, is_live, is_missing, is_left_out, _ = normalise(on_pilots)
    check_scale("grid", loudest)
    notices = [] if is_live.all() else [dead_antenna_notice(is_live)]
    calibration = calibration and of_live_antennas(calibration, is_live)

    is_lost = _lost(signal, is_missing, is_left_out & is_used, calibration)
    if is_lost.any() and is_live.any():
        received[:, is_lost.ravel()] = 0
        pattern = pattern.times(~is_lost)
        notices.append(_lost_notice(is_lost, signal))
        try:
            groups_of(pattern, signal.ports)
        except RequestError as error:
            raise RequestError("grid", f"grid lacks {is_lost.sum()} pilots. {error.message}") from None
    noise = given_noise(noise_variance, is_live, scale)
    pilots = Pilots(pattern, received * signal.descrambling, noise, transmitters, is_live, RawCoefficients(received))
    if calibration is not None:
        shapes = np.where(calibration.shapes == 0, 1, calibration.shapes)
        pilots = pilots.divided(shapes)._replace(antenna_gains=calibration.gains)
    return Reduction(pilots, scale / signal.amplitude, scale, notices)


def _lost(signal: MappedSignal, is_missing: Booleans, is_empty: Booleans, calibration: Calibration | None) -> Booleans:
    """[pilot symbols, subcarriers], from the [elements] that are NaN on any antenna, and NaN or zero on all."""
    covers = signal.pattern.covers[: len(signal.ports)]
    shape = covers.shape[1:]
    is_lost = is_missing.reshape(shape).copy()
    if (is_zero := (is_empty & ~is_missing).reshape(shape)).any():
        for symbol, sent in product(range(shape[0]), covers):
            columns = np.flatnonzero(sent[symbol])
            own = is_zero[symbol, columns]
            # Without noise, a silent port leaves only zeros, and two like ports cancel on every other pilot.
            if not own.all():
                is_rare = np.count_nonzero(own) < _MOST_ZEROS * len(own)
                is_lost[symbol, columns] |= own if is_rare else binary_opening(own, np.ones(_RUN_OF_ZEROS))
    if calibration is not None:
        is_lost |= ~calibration.shapes.all(axis=0) & (signal.descrambling != 0).reshape(shape)
    return is_lost


def _lost_notice(is_lost: Booleans, signal: MappedSignal) -> Notice:
    symbols = signal.pattern.symbol_numbers[is_lost.any(axis=1)]
    subcarriers = signal.pattern.subcarrier_numbers[is_lost.any(axis=0)]
    return Notice(
        "null_pilots",
        f"Pilots with null on an antenna, zero on all or no calibration were left out, {is_lost.sum()} in all: "
        f"symbols {listed(symbols)}, subcarriers {listed(subcarriers)}.",
    )
