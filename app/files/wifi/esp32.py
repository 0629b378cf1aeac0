"""The CSI_DATA lines that an ESP32 prints, with ESP32-CSI-Tool or Espressif's esp-csi."""

import re
from collections.abc import Iterator

import numpy as np

from app.files.formats import text_of
from app.files.hints import Reading, Request
from app.files.wifi.esp32_bins import LENGTHS, packet_of
from app.files.wifi.packets import Packet, check_count, requests_of

_MARK = "CSI_DATA"
_HEADER = re.compile(r"\blen\b", re.IGNORECASE)  # ESP32-CSI-Tool names its last column by the mark.
_CUT_AT_ITS_START = re.compile(r"(\d[, \t]+-?\d+[, \t]+-?\d+[, \t]*])")
_VALUES = re.compile(r"\[([-\d, \t]{1,8192})]")
_VALUE = re.compile(r"-?\d{1,5}")  # esp-csi may scale the bytes by the receiver's gain.
_SENDER = re.compile(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}", re.IGNORECASE)
_FIELD_VALUES = 128  # ESP32-CSI-Tool prints only the first training field, whatever length it gives.


def esp32_requests(content: bytes, reading: Reading) -> list[Request]:
    """A frame for each line."""
    damaged = values = 0
    packets: list[Packet] = []
    for record in _records(text_of(content)):
        if (packet := _packet(record)) is None:
            damaged += 1
            continue
        packets.append(packet)
        values += packet.values.size
        check_count(len(packets), values, reading)
    return requests_of(packets, damaged, reading)


def _records(text: str) -> Iterator[str]:
    """What follows each mark; nothing for a line that has lost its mark. A cut line runs into the next."""
    for line in text.splitlines():
        before, *records = line.split(_MARK)
        if _CUT_AT_ITS_START.search(before) or (before.startswith(_MARK[:3]) and _MARK.startswith(before)):
            yield ""
        if "[" in line or not _HEADER.search(line):
            yield from records


def _packet(record: str) -> Packet | None:
    if (found := _VALUES.search(record)) is None:
        return None
    numbers = found[1].replace(",", " ").split()
    if len(numbers) % 2 or not all(map(_VALUE.fullmatch, numbers)):
        return None
    # The length comes last, or before a flag for rubbish in the first four bytes.
    last_fields = [float(field) for field in re.findall(r"\d{1,12}(?:\.\d+)?", record[: found.start()])[-2:]]
    if len(numbers) % _FIELD_VALUES and len(numbers) not in last_fields and LENGTHS.intersection(last_fields):
        return None  # With some of its values lost, it might pass for another kind of packet.
    packet = packet_of(np.array(numbers, int), starts_with_rubbish=last_fields == [len(numbers), 1])
    return packet and packet._replace(sender=sender[0] if (sender := _SENDER.search(record)) else None)
