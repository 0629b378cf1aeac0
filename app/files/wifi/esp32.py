"""The CSI_DATA lines that an ESP32 prints, with ESP32-CSI-Tool or Espressif's esp-csi."""

import re

import numpy as np

from app.files.formats import text_of
from app.files.hints import Reading, Request
from app.files.wifi.packets import Packet, check_count, requests_of, subcarriers_of

_BINS = 64
_LINE = re.compile(r"CSI_DATA([^\r\n]*)")
_VALUES = re.compile(r"\[([-\d, ]{1,8192})]")
_BYTE = re.compile(r"-?\d{1,3}")
_SENDER = re.compile(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}", re.IGNORECASE)
_MIDDLE, _ENDS = np.r_[28:37], np.r_[2:5, 60:64]  # Guards, in the FFT's order and by rising frequency.
_QUIET = 0.3  # A guard's size, against that of the bins which would be guards in the other order.


def esp32_requests(content: bytes, reading: Reading) -> list[Request]:
    """A frame for each line, from the legacy training field, which every packet has and which comes first."""
    subcarriers = subcarriers_of("a", 20e6)
    damaged = 0
    packets: list[Packet] = []
    for line in (found[1] for found in _LINE.finditer(text_of(content))):
        if not re.search(r"\d", line):  # A header.
            continue
        numbers = found[1].replace(",", " ").split() if (found := _VALUES.search(line)) else []
        if len(numbers) < 2 * _BINS or len(numbers) % 2 or not all(map(_BYTE.fullmatch, numbers)):
            damaged += 1
            continue
        bins = np.array(numbers[: 2 * _BINS], float).reshape(_BINS, 2) @ np.array([1j, 1])  # The imaginary part first.
        middle = np.median(abs(bins[_MIDDLE]))
        ends = np.median(abs(bins[_ENDS]))
        if not min(middle, ends) < _QUIET * max(middle, ends):
            damaged += 1
            continue
        bins[:2] = np.nan  # The chip may overwrite the first four bytes.
        # On a channel with a secondary one, the bins run by rising frequency.
        values = bins[subcarriers] if middle < ends else bins[subcarriers + _BINS // 2]
        packets.append(Packet(values[None], "a", 20e6, sender[0] if (sender := _SENDER.search(line)) else None))
        check_count(len(packets), len(packets) * len(subcarriers), reading)
    return requests_of(packets, damaged, reading)
