"""Messages with NumPy arrays in them, as JSON or msgpack."""

from enum import StrEnum

import msgpack
import numpy as np
import orjson

from chanest.arrays import binary_form


class Encoding(StrEnum):
    JSON = "application/json"
    MSGPACK = "application/msgpack"


def encode(message: object, encoding: Encoding) -> bytes:
    """In JSON, complex arrays go as parts, and NaN and infinity as null. In msgpack, arrays are binary."""
    if encoding is Encoding.JSON:
        return orjson.dumps(message, default=_for_json, option=orjson.OPT_SERIALIZE_NUMPY)
    packed: bytes = msgpack.packb(message, default=_for_msgpack)
    return packed


def list_in_parts(key: str, items: list[bytes], encoding: Encoding) -> list[bytes]:
    """Parts that join to `{key: [...]}`, of items that are encoded already. The items are not copied."""
    if encoding is Encoding.JSON:
        separated = [part for item in items for part in (b",", item)][1:]
        return [b"{%b:[" % orjson.dumps(key), *separated, b"]}"]
    packer = msgpack.Packer()
    return [packer.pack_map_header(1), packer.pack(key), packer.pack_array_header(len(items)), *items]


def _for_json(value: object) -> object:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError(f"Cannot encode a {type(value).__name__}.")
    if value.dtype.kind == "c":
        return {"re": value.real.copy(), "im": value.imag.copy()}
    return value.tolist()


def _for_msgpack(value: object) -> object:
    if isinstance(value, np.ndarray):
        return binary_form(value)
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"Cannot encode a {type(value).__name__}.")
