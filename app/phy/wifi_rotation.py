"""The tone rotation of wide Wi-Fi channels, which some chips leave in their report."""

import numpy as np

from app.numerics.types import Complexes, Integers

_ROTATIONS = {40e6: (0, 1j), 80e6: (-64, -1)}  # A transmitter turns all subcarriers from this one up by this factor.
_NEIGHBOURS = 6  # On each side of the turn, for the slope of the phase.


def undo_rotation(frames: list[Complexes], subcarriers: Integers, bandwidth_hz: float, is_part: bool = False) -> None:
    """In place, if over all [antennas, subcarriers] frames the phase jumps by more nearly that factor than by none.

    `is_part` is for frames within a wider report, from which the chip may have taken that width's rotation as well.
    """
    if bandwidth_hz not in _ROTATIONS:
        return
    first, factor = _ROTATIONS[bandwidth_hz]
    jump = sum(_jump(frame, subcarriers, first) for frame in frames)
    factors = (1, 1j, -1, -1j) if is_part else (1, factor)
    nearest = max(factors, key=lambda each: (jump / each).real)
    for frame in frames:
        frame[:, subcarriers >= first] /= nearest


def _jump(frame: Complexes, subcarriers: Integers, first: int) -> complex:
    """The turn at that subcarrier, beyond the slope on both sides: a unit phasor for each antenna, summed."""
    known = np.flatnonzero(np.isfinite(frame).all(axis=0))
    at = int(np.searchsorted(subcarriers[known], first))
    near = known[at - _NEIGHBOURS : at + _NEIGHBOURS]
    steps, gaps = frame[:, near[1:]] * frame[:, near[:-1]].conj(), np.diff(subcarriers[near])
    middle = _NEIGHBOURS - 1
    slopes = np.angle(steps[:, (gaps == gaps.min()) & (np.arange(len(gaps)) != middle)].sum(axis=1)) / gaps.min()
    return complex(np.sum(np.exp(1j * (np.angle(steps[:, middle]) - gaps[middle] * slopes)) * steps.any(axis=1)))
