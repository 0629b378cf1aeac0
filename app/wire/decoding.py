"""Bytes to a message, however the sender's language wrote them."""

import json
import re
from typing import Any

import msgpack
import numpy as np

from app.errors import RequestError
from app.numerics.kernels.json_outline import outline
from app.settings import Limits
from app.wire.json_pieces import PIECE_BYTES, NotJsonError, loads, parse_in_pieces
from chanest.arrays import ArrayError, from_binary
from chanest.encoding import Encoding

# A parsed number or list takes far more memory than its text, so their counts are bounded with the body's size.
_BYTES_PER_NUMBER = 8
_BYTES_PER_CONTAINER = 32
_BYTES_PER_KEY = 64
_DEEPEST = 400  # Whatever the limit is: Python's own, on recursion, comes soon after.

Body = bytes | bytearray

_MSGPACK_MAP = re.compile(rb"[\x80-\x9f\xdc-\xdf]")


def sniff(body: Body) -> Encoding:
    """No text in a Unicode encoding starts like a msgpack map or array."""
    return Encoding.MSGPACK if _MSGPACK_MAP.match(body) else Encoding.JSON


def decode(body: Body | str, encoding: Encoding, limits: Limits) -> Any:
    """Raises RequestError."""
    limits.check("max_body_bytes", len(body), None, "bytes")
    if not body:
        raise RequestError(None, "The body is empty.", "undecodable")
    if isinstance(body, str):
        body = body.encode()
    message, containers = _from_json(body, limits) if encoding is Encoding.JSON else _from_msgpack(body, limits)
    if containers > limits.max_depth:
        _check_depth(message, limits)
    return message


def _check_depth(message: object, limits: Limits) -> None:
    """A long list that starts with a number is an array, whose reader refuses anything else in it."""
    level: list[Any] = [message]
    for _ in range(limits.max_depth + 1):
        if not (level := [item for item in level if type(item) in (dict, list)]):
            return
        below = (item.values() if type(item) is dict else item for item in level)
        level = [child for items in below if not _is_long_array(items) for child in items]
    raise _too_deep(limits)


def _is_long_array(items: Any) -> bool:
    return len(items) > 16 and type(items) is list and type(items[0]) in (int, float)


def _too_many(what: str, most: int) -> RequestError:
    message = f"The body holds more than {most} {what} (set by CHANEST_MAX_BODY_BYTES). Send arrays as binary."
    return RequestError(None, message, "limit_exceeded")


def _from_json(body: Body, limits: Limits) -> tuple[Any, int]:
    """The message, and a number that its depth does not pass."""
    try:
        body = _as_utf8(body)
        if len(body) > 2 * PIECE_BYTES:
            return _from_long_json(memoryview(body).toreadonly(), limits), 0
        return loads(body), body.count(b"[") + body.count(b"{")
    except NotJsonError as error:
        line = body.count(b"\n", 0, error.position) + 1
        start = body.rfind(b"\n", 0, error.position)
        cause = f"{error} at line {line}, column {error.position - start}"
    except UnicodeDecodeError as error:
        cause = f"byte {error.start} is not Unicode text"
    except RecursionError:
        raise _too_deep(limits) from None
    cause = "it looks like msgpack" if sniff(body) is Encoding.MSGPACK else cause
    raise RequestError(None, f"The body is not valid JSON: {cause}.", "undecodable")


def _as_utf8(body: Body) -> Body:
    """From UTF-16 or UTF-32 too, and without a byte-order mark."""
    if (codec := json.detect_encoding(body)) == "utf-8":
        return body
    return body[3:] if codec == "utf-8-sig" else body.decode(codec, "surrogatepass").encode(errors="surrogatepass")


def _from_long_json(text: memoryview, limits: Limits) -> Any:
    found = outline(np.frombuffer(text, np.uint8), PIECE_BYTES, most_depth := min(limits.max_depth, _DEEPEST))
    for count, each_bytes, what in (
        (found.commas, _BYTES_PER_NUMBER, "values"),
        (found.containers, _BYTES_PER_CONTAINER, "lists and objects"),
        (found.colons, _BYTES_PER_KEY, "keys"),
    ):
        if count > (most := limits.max_body_bytes // each_bytes):
            raise _too_many(what, most)
    if found.depth > most_depth:
        raise _too_deep(limits)
    if found.fault >= 0:
        raise NotJsonError("It is cut short" if found.fault == len(text) else "A bracket does not match", found.fault)
    return parse_in_pieces(text, found.cuts)


def _too_deep(limits: Limits) -> RequestError:
    message = f"The body is nested more than {limits.max_depth} deep (CHANEST_MAX_DEPTH)."
    return RequestError(None, message, "limit_exceeded")


def _scalar_or_same(mapping: dict[Any, Any]) -> Any:
    """The msgpack-numpy package writes NumPy scalars, arrays of no axes and Python's complex numbers as maps."""
    try:
        if (is_array := mapping.get(b"nd")) is False or (is_array is True and mapping.get(b"shape") == []):
            if mapping.get(b"type") == "|b1" and mapping.get(b"data") in (b"\0", b"\1"):
                return mapping[b"data"] == b"\1"
            return from_binary(mapping.get(b"type"), [], mapping.get(b"data")).item()
        if mapping.get(b"complex") is True:
            text = mapping.get(b"data")
            return complex(text.decode() if isinstance(text, bytes) else str(text))
    except (ArrayError, ValueError):
        pass  # The field that holds it will refuse it, by name.
    return mapping


def _from_msgpack(body: Body, limits: Limits) -> tuple[Any, int]:
    """The message, and the number of lists and maps in it."""
    values_left = most_values = limits.max_body_bytes // _BYTES_PER_NUMBER
    containers = 0

    def counted(container: Any) -> Any:
        nonlocal values_left, containers
        containers += 1
        each = _BYTES_PER_KEY // _BYTES_PER_NUMBER if type(container) is dict else 1
        values_left -= each * len(container) + _BYTES_PER_CONTAINER // _BYTES_PER_NUMBER
        if values_left < 0:
            raise _too_many("values", most_values)
        return _scalar_or_same(container) if type(container) is dict else container

    longest = min(len(body), most_values)
    try:
        message = msgpack.unpackb(body, object_hook=counted, list_hook=counted, max_array_len=longest, max_map_len=1024)
        return message, containers
    except msgpack.StackError:
        raise _too_deep(limits) from None
    except msgpack.ExtraData:
        cause = "it looks like JSON" if body.lstrip()[:1] == b"{" else "more bytes follow the first message"
    except (ValueError, TypeError, OverflowError) as error:
        cause = str(error)[:100] or "it holds a byte that starts no value"
    raise RequestError(None, f"The body is not valid msgpack: {cause}.", "undecodable")
