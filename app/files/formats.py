"""Which format a file is in."""

import codecs
from pathlib import PurePath

from app.errors import RequestError
from app.wire.decoding import sniff
from chanest.encoding import Encoding

_MARKS = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"PK\x05\x06": "npz", b"\x89HDF": "mat73", b"MATLAB 7.3": "mat73"}
_SUFFIXES = {".json": "json", ".msgpack": "msgpack", ".npy": "npy", ".npz": "npz", ".mat": "mat"}


def sniff_format(content: bytes, name: str) -> str:
    """One of json, msgpack, npy, npz, mat, mat73 and csv. The content counts for more than the name."""
    for mark, file_format in _MARKS.items():
        if content.startswith(mark):
            return file_format
    if content[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "mat"
    if content[:256].decode(text_encoding(content), "ignore").lstrip()[:1] in ("{", "["):
        return "json"
    suffix = PurePath(name).suffix.lower()
    if sniff(content) is Encoding.MSGPACK and suffix not in (".csv", ".tsv", ".txt"):
        return "msgpack"
    return _SUFFIXES.get(suffix, "csv")


def text_encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if content[:4].count(0) == 2:
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8-sig"


def unreadable(message: str) -> RequestError:
    return RequestError("file", message, "undecodable")
