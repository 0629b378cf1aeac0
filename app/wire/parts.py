"""A large message as parts that join to its encoding. None takes long to make, and binary arrays are not copied."""

import math
from collections.abc import Iterable, Iterator

import msgpack
import numpy as np

from chanest.arrays import binary_form
from chanest.encoding import Encoding, encode

Part = bytes | memoryview

PART_VALUES = 1 << 14
_BIN_32 = b"\xc6"


def parts_of(value: object, encoding: Encoding) -> Iterator[Part]:
    is_json = encoding is Encoding.JSON
    if isinstance(value, dict) and _size(value) <= PART_VALUES:
        yield encode(value, encoding)
    elif isinstance(value, dict):
        members = (_member(key, item, encoding) for key, item in value.items())
        yield from (
            _enclosed(b"{}", members) if is_json else _after(msgpack.Packer().pack_map_header(len(value)), members)
        )
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        items = (parts_of(item, encoding) for item in value)
        yield from _enclosed(b"[]", items) if is_json else _after(msgpack.Packer().pack_array_header(len(value)), items)
    elif isinstance(value, memoryview):
        yield from (_BIN_32 + value.nbytes.to_bytes(4), value.cast("B"))
    elif not isinstance(value, np.ndarray) or value.size <= PART_VALUES:
        yield encode(value, encoding)
    elif not is_json:
        form = binary_form(value := np.ascontiguousarray(value))
        yield from parts_of(form | {"data": value.reshape(-1).view(np.uint8).data}, encoding)
    elif value.dtype.kind == "c":
        yield from parts_of({"re": value.real, "im": value.imag}, encoding)
    elif rows := PART_VALUES // value[0].size:
        blocks = (np.ascontiguousarray(value[start : start + rows]) for start in range(0, len(value), rows))
        yield from _enclosed(b"[]", ([encode(block, encoding)[1:-1]] for block in blocks))
    else:
        yield from _enclosed(b"[]", (parts_of(row, encoding) for row in value))


def _size(members: dict[str, object]) -> float:
    """The values in its arrays; infinite if it holds bytes or a list, which are not looked into."""
    size = 0.0
    for item in members.values():
        if isinstance(item, np.ndarray):
            size += item.size
        elif isinstance(item, dict):
            size += _size(item)
        elif isinstance(item, memoryview) or (isinstance(item, list) and item):
            return math.inf
    return size


def _member(key: str, item: object, encoding: Encoding) -> Iterator[Part]:
    colon = b":" if encoding is Encoding.JSON else b""
    yield encode(key, encoding) + colon
    yield from parts_of(item, encoding)


def _enclosed(brackets: bytes, items: Iterable[Iterable[Part]]) -> Iterator[Part]:
    yield brackets[:1]
    for index, parts in enumerate(items):
        yield b"," if index else b""
        yield from parts
    yield brackets[1:]


def _after(header: bytes, items: Iterable[Iterable[Part]]) -> Iterator[Part]:
    yield header
    for parts in items:
        yield from parts


def chunks_of(parts: list[Part], chunk_bytes: int) -> Iterator[bytes]:
    """Small parts joined and large ones cut. The last chunk is the first that is short, and may be empty."""
    held: list[Part] = []
    room = chunk_bytes
    for part in parts:
        view = memoryview(part)
        while len(view) >= room:
            yield b"".join([*held, view[:room]])
            held = []
            view = view[room:]
            room = chunk_bytes
        held.append(view)
        room -= len(view)
    yield b"".join(held)
