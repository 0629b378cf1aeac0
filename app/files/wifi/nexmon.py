"""Packet captures of nexmon_csi, from Broadcom chips."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.errors import RequestError, quoted
from app.files.formats import unreadable
from app.files.hints import Reading, Request
from app.files.wifi.packets import Packet, check_count, library, requests_of, subcarriers_of
from app.numerics.types import Complexes
from app.phy.wifi_reports import occupied_band, roughness, subchannel_tones

CHIPS = ("4339", "43455c0", "4358", "4366c0")

_FORMATS = {"43455c0": "4339", "4339": "4339", "4358": "4358", "4366c0": "4366c0"}  # The first two pack alike.
# By nexmon's numbers for them, and then by what older firmwares leave in that field.
_CHIP_OF_ID = {1: "4339", 3: "4358", 101: "43455c0", 106: "4366c0", 0xDEAD: "4358", 0xA6DC: "43455c0", 0xE834: "4366c0"}
_EXPONENT_BITS = {"4358": 5, "4366c0": 6}
_PARSERS_SHIFT = 10
_FILE_HEADER_BYTES = 24
_RECORD_HEADER_BYTES = 16
_HEADER_BYTES = 18
_BYTES_PER_BIN = 4
_LINK_BYTES = {1: 14, 113: 16, 276: 20}  # By link type: Ethernet, and tcpdump's two for all interfaces.
_IP_AND_UDP_BYTES = 28
_MARK = b"\x11\x11"
_BANDWIDTHS_HZ = {64: 20e6, 128: 40e6, 256: 80e6}
# A packet does not say whether its frame was a legacy one, which at 20 MHz lacks the outer two tones on each side.
_STANDARDS = {20e6: "a", 40e6: "ac", 80e6: "ac"}
# These subcarriers carry the same sequence on all streams, so the chip cannot tell a stream's channel on them.
_TRACKING_PILOTS = {20e6: (7, 21), 40e6: (11, 25, 53), 80e6: (11, 39, 75, 103)}
_STATUS_SUBCARRIER = 2  # The chips that pack integers write a status word over it, in reports of 40 and 80 MHz.
_TRIED_PACKETS = 32
_CLEAR_LEAD = 1.5  # In roughness. Values that are unpacked wrongly are nearly noise.


class _Report(NamedTuple):
    """Of one core and one stream."""

    payload: bytes

    @property
    def bins(self) -> int:
        return (len(self.payload) - _HEADER_BYTES) // _BYTES_PER_BIN // 64 * 64

    @property
    def header(self) -> bytes:
        """It ends in the core and stream, the channel and the chip. Some firmwares put more before those."""
        usual, longer = self.payload[:_HEADER_BYTES], self.payload[: len(self.payload) - _BYTES_PER_BIN * self.bins]
        return longer if _named_chip(longer) and not _named_chip(usual) else usual

    @property
    def chip(self) -> str | None:
        return _named_chip(self.header)

    @property
    def primary(self) -> int:
        """Which 20 MHz of the report is the primary channel, from the lowest."""
        return self.header[-3] & 7

    @property
    def frame(self) -> tuple[bytes, int]:
        """The sender and its sequence number, and the width."""
        return self.payload[4:12], self.bins

    @property
    def row(self) -> tuple[int, int]:
        """The core and the stream. Firmwares differ in which of two bytes holds them."""
        both = self.header[-6] | self.header[-5]
        return both & 7, both >> 3 & 7


def _named_chip(header: bytes) -> str | None:
    return _CHIP_OF_ID.get(int.from_bytes(header[-2:], "little"))


def nexmon_requests(content: bytes, reading: Reading) -> list[Request]:
    """A frame for each Wi-Fi frame. Its rows are the streams of core 0, then those of core 1, and so on."""
    every = [_Report(payload) for payload in _payloads(content)]
    reports = [report for report in every if report.bins in _BANDWIDTHS_HZ]
    if not reports:
        raise unreadable("The capture holds no whole packet of nexmon_csi, 20, 40 or 80 MHz wide.")
    frames: list[dict[tuple[int, int], _Report]] = []
    for previous, report in zip([None, *reports], reports, strict=False):
        if previous is None or previous.frame != report.frame or report.row in frames[-1]:
            frames.append({})
        frames[-1][report.row] = report
    check_count(len(frames), sum(report.bins for report in reports), reading)
    chip = _chip(reports[:_TRIED_PACKETS], reading)
    packets = [_packet([frame[row] for row in sorted(frame)], chip) for frame in frames]
    if parts := sum(packet.is_part for packet in packets):
        message = f"Frames that are narrower than their reports were read on their own tones: {parts} in all."
        reading.note("narrow_frames", message)
    return requests_of(packets, len(every) - len(reports), reading)


def _payloads(content: bytes) -> Iterator[bytes]:
    """Those of nexmon's UDP packets; an empty one for a packet that is cut short."""
    if content.startswith(b"\n\r\r\n"):
        raise unreadable("The capture is in the format pcapng. Save it as pcap, as with editcap -F pcap.")
    order = "<" if content[0] != 0xA1 else ">"
    (link,) = struct.unpack_from(f"{order}I", content, _FILE_HEADER_BYTES - 4)
    if link not in _LINK_BYTES:
        raise unreadable(f"The capture has link type {link}, and so none of nexmon_csi's UDP packets.")
    at = _FILE_HEADER_BYTES
    while at + _RECORD_HEADER_BYTES <= len(content):
        kept, whole = struct.unpack_from(f"{order}II", content, at + 8)
        start = at + _RECORD_HEADER_BYTES
        at = start + kept
        if (payload := content[start + _LINK_BYTES[link] + _IP_AND_UDP_BYTES : at]).startswith(_MARK):
            yield payload if at <= len(content) and kept >= whole else b""
        elif at > len(content):
            yield b""
    if at < len(content):
        yield b""


def _packet(reports: list[_Report], chip: str) -> Packet:
    """On the tones of the frame, which may be narrower than the report."""
    bins = np.array([_bins(report, chip) for report in reports])
    band = occupied_band(bins, reports[0].primary)
    bandwidth_hz = _BANDWIDTHS_HZ[band.bins]
    standard = _STANDARDS[bandwidth_hz]
    if chip not in _EXPONENT_BITS and reports[0].bins > min(_BANDWIDTHS_HZ):
        bins[:, _STATUS_SUBCARRIER] = np.nan
    subcarriers = subcarriers_of(standard, bandwidth_hz)
    values = bins[:, band.centre + subcarriers]
    if any(stream for _, stream in (report.row for report in reports)):
        values[:, np.isin(abs(subcarriers), _TRACKING_PILOTS[bandwidth_hz])] = np.nan
    return Packet(values, standard, bandwidth_hz, reports[0].payload[4:10].hex(":"), band.bins < reports[0].bins)


def _bins(report: _Report, chip: str) -> Complexes:
    """The whole FFT, in the chip's own scale, so that cores can be compared.

    csiread either scales each packet to its own peak or overflows on a large exponent. So it gets the least exponent
    on every bin, and the true ones are applied here.
    """
    bandwidth_hz = _BANDWIDTHS_HZ[report.bins]
    words = np.frombuffer(report.payload, "<u4", report.bins, len(report.header))
    scales = np.ones(report.bins)
    if half := (1 << _EXPONENT_BITS.get(chip, 0)) // 2:
        exponents = (words.astype(int) + half) % (2 * half) - half
        words = words - words % (2 * half) + half
        scales = 2.0 ** (exponents - _PARSERS_SHIFT)
    parser = library().NexmonPull46(None, chip, round(bandwidth_hz / 1e6), if_report=False)
    parser.pmsg(report.payload[:_HEADER_BYTES] + words.astype("<u4").tobytes())
    return np.asarray(parser.csi[0] * scales, complex)


def _roughness(report: _Report, chip: str) -> float:
    """Of its smoothest 20 MHz, since the frame may fill no more."""
    return min(map(roughness, _bins(report, chip)[subchannel_tones(report.bins)]))


def _chip(reports: list[_Report], reading: Reading) -> str:
    """The one that the packets name, or else the one whose packing makes neighbouring tones alike."""
    tried = dict.fromkeys(_FORMATS.values())
    rough = {chip: np.mean([_roughness(report, chip) for report in reports]) for chip in tried}
    best, second, _ = sorted(rough, key=rough.__getitem__)
    seen = best if _CLEAR_LEAD * rough[best] < rough[second] else None
    named = reports[0].chip
    if (given := reading.hints.chip) is None:
        if named and seen and _FORMATS[named] != seen:
            fault = f"The packets name the chip {named}, but their values look like those of a {seen}"
        elif chip := named or seen:
            return chip
        else:
            fault = "Neither the packets nor their values show which chip packed them"
        raise RequestError("chip", f"{fault}. Give --chip: {', '.join(CHIPS)}.")
    number = given.lower().removeprefix("bcm").removesuffix("c0")
    if not (chip := next((name for name in CHIPS if name.removesuffix("c0") == number), "")):
        raise RequestError("chip", f"--chip is {quoted(given)}, but should be one of {', '.join(CHIPS)}.")
    if (own := seen or named) and _FORMATS[own] != _FORMATS[chip]:
        reading.warn("file_overridden", f"--chip is {chip}, which was used, but the packets look like a {own}'s.")
    return chip
