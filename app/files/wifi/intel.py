"""Logs of the Linux 802.11n CSI Tool, from the Intel 5300."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from app.files.formats import unreadable
from app.files.hints import Reading, Request
from app.files.wifi.packets import Packet, check_count, library, requests_of
from app.phy.wifi_reports import SMOOTH, roughness

_CHANNEL_STATE = b"\xbb"
_HEADER_BYTES = 21
_WIDE_FLAG = 0x800
_MOST_CHAINS = 3
_TONES = 30
_SPARE_BITS = 3  # Before each tone's values.
_MOST_EXTRA_BYTES = 64  # Altered drivers add a time and an address or two.
_TRIED_RECORDS = 16


class _Record(NamedTuple):
    content: bytes
    antennas: list[int]  # Those that received, rising.
    size_bytes: int  # Of the values.

    @property
    def streams(self) -> int:
        return self.content[10]

    @property
    def extra_bytes(self) -> int:
        return len(self.content) - _HEADER_BYTES - self.size_bytes

    def values_after(self, skipped_bytes: int) -> bytes:
        return self.content[_HEADER_BYTES + skipped_bytes :][: self.size_bytes]


def intel_requests(content: bytes, reading: Reading) -> list[Request]:
    """A frame for each packet. Its rows are the streams of antenna A, then those of B and C."""
    parser = library().Intel(None, _MOST_CHAINS, _MOST_CHAINS, if_report=False)
    records: list[_Record] = []
    damaged = values = 0
    for record in _records(content):
        if record is None:
            damaged += 1
            continue
        records.append(record)
        values += _TONES * len(record.antennas) * record.streams
        check_count(len(records), values, reading)
    skipped_bytes = {0: 0}
    for extra in sorted({record.extra_bytes for record in records} - {0}):
        alike = [record for record in records if record.extra_bytes == extra]
        skipped_bytes[extra] = skipped = _bytes_before_values(alike[:_TRIED_RECORDS], parser)
        message = (
            f"Records are {extra} bytes longer than the format says. The values were found after {skipped} of those."
        )
        reading.note("longer_records", message)
    packets = [_packet(record, skipped_bytes[record.extra_bytes], parser) for record in records]
    return requests_of(packets, damaged, reading)


def _records(content: bytes) -> Iterator[_Record | None]:
    """Those of channel state; None for one that is damaged or cut short."""
    at = 0
    while at < len(content):
        length = int.from_bytes(content[at : at + 2], "big")
        record = content[at + 2 : at + 2 + length]
        at = at + 2 + length
        if not length or len(record) < length:
            yield None
            return
        if record[:1] == _CHANNEL_STATE:
            yield _checked(record)


def _checked(content: bytes) -> _Record | None:
    """None if its sizes do not agree."""
    if len(content) < _HEADER_BYTES:
        return None
    chains, streams = content[9:11]
    if not (0 < chains <= _MOST_CHAINS and 0 < streams <= _MOST_CHAINS):
        return None
    antennas = sorted({content[16] >> 2 * chain & 3 for chain in range(chains)} - {3})
    record = _Record(content, antennas, int.from_bytes(content[17:19], "little"))
    is_whole = record.size_bytes == 60 * chains * streams + 12 and 0 <= record.extra_bytes <= _MOST_EXTRA_BYTES
    return record if is_whole and len(antennas) == chains else None


def _packet(record: _Record, skipped_bytes: int, parser: Any) -> Packet:
    parser.pmsg(record.content[:_HEADER_BYTES] + record.values_after(skipped_bytes))
    rows = parser.csi[0][:, record.antennas, : record.streams].reshape(_TONES, -1).T.copy()
    return Packet(rows, "intel-5300", 40e6 if parser.rate[0] & _WIDE_FLAG else 20e6)


def _bytes_before_values(records: list[_Record], parser: Any) -> int:
    """The extra bytes may stand before the values or after. Read in the right place, the values are a channel."""
    every = range(records[0].extra_bytes + 1)
    likely = [skipped for skipped in every if not any(_has_spare_bits_set(each, skipped) for each in records)]
    least, skipped = min(
        (np.mean([roughness(_packet(each, skipped, parser).values) for each in records]), skipped)
        for skipped in likely or every
    )
    if least > SMOOTH and len(likely) != 1:
        raise unreadable(
            f"The log's records are {every[-1]} bytes longer than the Intel 5300's, and no channel shows in them. "
            "Convert it with the parser that came with its driver."
        )
    return skipped


def _has_spare_bits_set(record: _Record, skipped_bytes: int) -> bool:
    """The chip leaves them clear."""
    bits = np.unpackbits(np.frombuffer(record.values_after(skipped_bytes), np.uint8), bitorder="little")
    bits_per_tone = _SPARE_BITS + 16 * len(record.antennas) * record.streams
    return bool(bits[: _TONES * bits_per_tone].reshape(_TONES, -1)[:, :_SPARE_BITS].any())
