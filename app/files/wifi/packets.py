"""What the readers of Wi-Fi captures share."""

from collections import defaultdict
from functools import cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from app.files.formats import unreadable
from app.files.hints import Reading, Request
from app.layouts.standards.wifi import WifiLayout
from app.numerics.types import Complexes, Integers

# A transmitter turns all subcarriers from this one up by this factor, and some chips leave that in their report.
_ROTATIONS = {40e6: (0, 1j), 80e6: (-64, -1)}
_NEIGHBOURS = 6  # On each side of the turn, for the slope of the phase.


class Packet(NamedTuple):
    values: Complexes  # [antennas, the layout's pilots]; NaN where the chip's value is no channel.
    standard: str
    bandwidth_hz: float
    sender: str | None = None


def library() -> ModuleType:
    try:
        import csiread
    except ImportError:
        message = "Wi-Fi captures need the package csiread. Install the extra `wifi`, which needs a C++ compiler here."
        raise unreadable(message) from None
    return csiread


@cache
def subcarriers_of(standard: str, bandwidth_hz: float) -> Integers:
    return WifiLayout(type="wifi", standard=standard, bandwidth_hz=bandwidth_hz).fixed_comb().subcarriers


def requests_of(packets: list[Packet], damaged: int, reading: Reading) -> list[Request]:
    if not packets:
        raise unreadable("The capture holds no whole packet of channel state.")
    if damaged:
        reading.warn("part_of_file", f"{damaged} packets are damaged or cut short, and were left out.")
    alike = defaultdict(list)
    for packet in packets:
        alike[packet.standard, packet.bandwidth_hz].append(packet.values)
    for (standard, bandwidth_hz), frames in alike.items():
        if bandwidth_hz in _ROTATIONS:
            _undo_rotation(frames, subcarriers_of(standard, bandwidth_hz), *_ROTATIONS[bandwidth_hz])
    has_senders = len({packet.sender for packet in packets}) > 1
    return [
        {"pilots": values, "layout": {"type": "wifi", "standard": standard, "bandwidth_hz": bandwidth_hz}}
        | ({"id": sender} if has_senders else {})
        for values, standard, bandwidth_hz, sender in packets
    ]


def check_count(packets: int, values: int, reading: Reading) -> None:
    reading.limits.check("max_batch_frames", packets, "file", "frames or more")
    reading.check_unpacked(16 * values)


def _undo_rotation(frames: list[Complexes], subcarriers: Integers, first: int, factor: complex) -> None:
    """In place, if over all frames the phase jumps there by more nearly that factor than by none."""
    at = int(np.searchsorted(subcarriers, first))
    near = np.nan_to_num(np.concatenate([frame[:, at - _NEIGHBOURS : at + _NEIGHBOURS] for frame in frames]))
    steps = near[:, 1:] * near[:, :-1].conj()
    slopes = np.angle(np.delete(steps, _NEIGHBOURS - 1, axis=1).sum(axis=1))
    gaps = (subcarriers[at] - subcarriers[at - 1]) / (subcarriers[at + 1] - subcarriers[at])
    jump = np.sum(np.exp(1j * (np.angle(steps[:, _NEIGHBOURS - 1]) - gaps * slopes)) * near.any(axis=1))
    if (jump / factor).real > jump.real:
        for frame in frames:
            frame[:, at:] /= factor
