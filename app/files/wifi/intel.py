"""Logs of the Linux 802.11n CSI Tool, from the Intel 5300."""

from app.files.hints import Reading, Request
from app.files.wifi.packets import Packet, check_count, library, requests_of

_CHANNEL_STATE = b"\xbb"
_HEADER_BYTES = 21
_WIDE_FLAG = 0x800
_MOST_CHAINS = 3


def intel_requests(content: bytes, reading: Reading) -> list[Request]:
    """A frame for each packet. Its rows are the streams of antenna A, then those of B and C."""
    parser = library().Intel(None, _MOST_CHAINS, _MOST_CHAINS, if_report=False)
    packets: list[Packet] = []
    at = damaged = values = 0
    while at < len(content):
        length = int.from_bytes(content[at : at + 2], "big")
        record = content[at + 2 : at + 2 + length]
        at = at + 2 + length
        if not length or len(record) < length:
            damaged += 1
            break
        if record[:1] != _CHANNEL_STATE:
            continue
        if (antennas := _antennas(record)) is None:
            damaged += 1
            continue
        parser.pmsg(record)
        rows = parser.csi[0][:, antennas, : record[10]].reshape(30, -1).T.copy()
        packets.append(Packet(rows, "intel-5300", 40e6 if parser.rate[0] & _WIDE_FLAG else 20e6))
        values += rows.size
        check_count(len(packets), values, reading)
    return requests_of(packets, damaged, reading)


def _antennas(record: bytes) -> list[int] | None:
    """Those that received, rising; None if the record's sizes do not agree."""
    if len(record) < _HEADER_BYTES:
        return None
    chains = record[9]
    streams = record[10]
    size_bytes = int.from_bytes(record[17:19], "little")
    if not (0 < chains <= _MOST_CHAINS and 0 < streams <= _MOST_CHAINS):
        return None
    antennas = sorted({record[16] >> 2 * chain & 3 for chain in range(chains)} - {3})
    is_whole = size_bytes == 60 * chains * streams + 12 <= len(record) - _HEADER_BYTES
    return antennas if is_whole and len(antennas) == chains else None
