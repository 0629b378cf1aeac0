"""Pilots that hold power but not the reference: which slip would explain that."""

from contextlib import suppress

import numpy as np

from app.errors import RequestError
from app.notices import Notice
from app.numerics.kernels.deadline import OutOfTimeError, check_deadline
from app.numerics.types import Complexes
from app.phy.cdm_groups import default_window_s
from app.phy.signals.base import Signal
from app.phy.signals.mapping import map_signal
from app.receiver.ports.detection import detect_ports
from app.signal_model.pilots import Window

SEARCHED_ANTENNAS = 4
_SURE_STRENGTH = 1.5  # Of a peak, when some tens of signals are tried.


def mismatch_notice(signal: Signal, grid: Complexes, scale: float, window_s: Window | None) -> Notice:
    """For some antennas' [antennas, symbols, subcarriers] grid, whose pilots are about `scale` in size."""
    advice = None
    with suppress(OutOfTimeError):
        advice = _near_miss(signal, np.nan_to_num(grid, posinf=0, neginf=0), scale, window_s)
    if advice is None:
        fields = ", ".join(f"signal.{name}" for name in signal.likely_fields)
        advice = f"Check {fields}, and the order of the subcarriers. Or the signal is lost in the noise."
    message = f"The pilots hold power, but not this reference, so the estimate means nothing. {advice}"
    return Notice("reference_mismatch", message)


def _near_miss(signal: Signal, grid: Complexes, scale: float, window_s: Window | None) -> str | None:
    antennas, symbols, width = grid.shape
    for difference, other in signal.near_misses():
        check_deadline()
        with suppress(RequestError), np.errstate(all="ignore"):
            _, ports, pattern, descrambling, _ = map_signal(other, (antennas, symbols, width))
            values = grid[:, pattern.symbol_numbers].reshape(antennas, -1) * (descrambling / scale)
            seen = detect_ports(pattern, ports, values, window_s or default_window_s(pattern, ports))
            if not seen.is_foreign.any() and any(each.strength > _SURE_STRENGTH for each in seen.peaks.values()):
                return f"It does hold the one with {difference}."
    return None
