"""Which format a file is in."""

import codecs
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath

import numpy as np

from app.errors import RequestError
from app.wire.decoding import sniff
from chanest.encoding import Encoding

SAMPLE_FORMAT_OF_SUFFIX = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "cf32_le"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64_le"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16"), "ci16_le"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8"), "ci8"),
    ".cu8": "cu8",
}
HEAD_BYTES = 1 << 16
"""Enough of a file to tell its format."""

_MOSTLY = 0.9  # Of a table's characters are ASCII's, whatever its title. Of bytes of samples, half at most.
_PCAP_MARKS = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\n\r\r\n")
_MARKS = {b"\x93NUMPY": "npy", b"\x89HDF": "mat73", b"MATLAB 7.3": "mat73", b"\xd0\xcf\x11\xe0": "xls"}
_MARKS |= dict.fromkeys(_PCAP_MARKS, "nexmon")
_SUFFIXES = {".json": "json", ".msgpack": "msgpack", ".npy": "npy", ".npz": "npz", ".mat": "mat", ".xlsx": "xlsx"}
_TOUCHSTONE_SUFFIX = re.compile(r"\.[sghyz]\d+p|\.ts")
_TOUCHSTONE_LINE = re.compile(r"^[ \t]*(#[ \t]*[kmg]?hz[ \t]+[sghyz][ \t]+(ri|ma|db)\b|\[version])", re.I | re.M)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""})


def sniff_format(content: bytes, name: str) -> str:
    """A key of `reading.READERS`, or `recording` for time samples. The content counts for more than the name."""
    suffix = PurePath(name).suffix.lower()
    for mark, file_format in _MARKS.items():
        if content.startswith(mark):
            return file_format
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "xlsx" if b"xl/workbook." in content else "npz"
    if content[512:516] == b"\x89HDF":  # Early releases of MATLAB head such a file "MATLAB 7.0".
        return "mat73"
    if content[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "mat"
    if ".sigmf" in (suffix[:6], PurePath(name).stem[-6:].lower()) or suffix in SAMPLE_FORMAT_OF_SUFFIX:
        return "recording"
    if _is_intel_log(content):
        return "intel-5300"
    head = text_of(content[:HEAD_BYTES]).replace("\r", "\n")
    if _TOUCHSTONE_LINE.search(head) or _TOUCHSTONE_SUFFIX.fullmatch(suffix):
        return "touchstone"
    if re.search(r"CSI_DATA.*\[", head):
        return "esp32"
    if head.lstrip()[:1] in ("{", "["):
        return "json"
    if sniff(content) is Encoding.MSGPACK and suffix not in (".csv", ".tsv", ".txt"):
        return "msgpack"
    return _SUFFIXES.get(suffix, "csv")


def _is_intel_log(content: bytes) -> bool:
    """Records, each its length and a code: 0xbb for channel state, perhaps after 0xc1 for a packet."""
    at = 2 + int.from_bytes(content[:2], "big") if content[2:3] == b"\xc1" else 0
    record = content[at : at + 23]
    if len(record) < 23 or record[2] != 0xBB:
        return False
    return int.from_bytes(record[19:21], "little") == 60 * record[11] * record[12] + 12


def text_of(content: bytes) -> str:
    """Numbers are ASCII in every code page, so only words can be misread."""
    try:
        text = content.decode(text_encoding(content))
    except UnicodeDecodeError:
        text = content.decode(text_encoding(content), "replace")
        if b"\xb0" in content and text_encoding(content) == "utf-8-sig":  # Windows' degree sign.
            text = content.decode("cp1252", "replace")
    return plain(text).rstrip("\x1a")


def is_text(head: bytes) -> bool:
    text = text_of(head)
    return len(re.findall(r"[ -~\s]", text, re.ASCII)) > _MOSTLY * len(text)


def plain(text: str) -> str:
    """With the minus signs and spaces of ASCII."""
    return text.translate(_TYPOGRAPHY)


def text_encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if content[:4].count(0) == 2:
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8-sig"


def opened_archive(content: bytes) -> zipfile.ZipFile:
    """No member then unpacks to more than it declares, which zipfile ensures only for these two methods."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()):
        raise unreadable("The archive uses a compression that neither NumPy nor Excel writes. Save it again.")
    return archive


def unreadable(message: str) -> RequestError:
    return RequestError("file", message, "undecodable")


@contextmanager
def refused_if_damaged(file_format: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (RequestError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # The libraries share no narrower type for a damaged file.
        cause = ascii(str(error).strip()[:120])[1:-1].rstrip(".") or type(error).__name__
        raise unreadable(f"The file cannot be read as {file_format}: {cause}.") from error
