"""What the readers of Wi-Fi captures share."""

from collections import defaultdict
from functools import cache
from types import ModuleType
from typing import NamedTuple

from app.files.formats import unreadable
from app.files.hints import Reading, Request
from app.numerics.types import Complexes, Integers
from app.phy.layouts.standards.wifi import WifiLayout
from app.phy.wifi_rotation import undo_rotation


class Packet(NamedTuple):
    values: Complexes  # [antennas, the layout's pilots]; NaN where the chip's value is no channel.
    standard: str
    bandwidth_hz: float
    sender: str | None = None
    is_part: bool = False  # Of a wider report.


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
        alike[packet.standard, packet.bandwidth_hz, packet.is_part].append(packet.values)
    for (standard, bandwidth_hz, is_part), frames in alike.items():
        undo_rotation(frames, subcarriers_of(standard, bandwidth_hz), bandwidth_hz, is_part)
    has_senders = len({packet.sender for packet in packets}) > 1
    return [
        {"pilots": values, "layout": {"type": "wifi", "standard": standard, "bandwidth_hz": bandwidth_hz}}
        | ({"id": sender} if has_senders else {})
        for values, standard, bandwidth_hz, sender, _ in packets
    ]


def check_count(packets: int, values: int, reading: Reading) -> None:
    reading.limits.check("max_batch_frames", packets, "file", "frames or more")
    reading.check_unpacked(16 * values)
