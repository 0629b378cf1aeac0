"""The tone rotation of wide Wi-Fi channels, which some chips leave in their report."""

import numpy as np

from app.numerics.types import Complexes, Integers

_ROTATIONS = {40e6: (0, 1j), 80e6: (-64, -1)}  # A transmitter turns all subcarriers from this one up by this factor.
_NEIGHBOURS = 6  # On each side of the turn, for the slope of the phase.


def undo_rotation(frames: list[Complexes], subcarriers: Integers, bandwidth_hz: float) -> None:
    """In place, if over all [antennas, subcarriers] frames the phase jumps by more nearly that factor than by none."""
    if bandwidth_hz not in _ROTATIONS:
        return
    first, factor = _ROTATIONS[bandwidth_hz]
    at = int(np.searchsorted(subcarriers, first))
    near = np.nan_to_num(np.concatenate([frame[:, at - _NEIGHBOURS : at + _NEIGHBOURS] for frame in frames]))
    steps = near[:, 1:] * near[:, :-1].conj()
    slopes = np.angle(np.delete(steps, _NEIGHBOURS - 1, axis=1).sum(axis=1))
    gaps = (subcarriers[at] - subcarriers[at - 1]) / (subcarriers[at + 1] - subcarriers[at])
    jump = np.sum(np.exp(1j * (np.angle(steps[:, _NEIGHBOURS - 1]) - gaps * slopes)) * near.any(axis=1))
    if (jump / factor).real > jump.real:
        for frame in frames:
            frame[:, at:] /= factor
