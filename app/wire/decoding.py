"""Bytes to a message, however the sender's language wrote them."""

import json
import re
from typing import Any

import msgpack
import orjson

from app.errors import RequestError
from app.settings import Limits
from chanest.arrays import ArrayError, from_binary
from chanest.encoding import Encoding

# A parsed number or list takes far more memory than its text, so their counts are bounded with the body's size.
_BYTES_PER_NUMBER = 8
_BYTES_PER_CONTAINER = 32
_SMALL_BYTES = 1 << 16

_MSGPACK_MAP = re.compile(rb"[\x80-\x9f\xdc-\xdf]")


def sniff(body: bytes) -> Encoding:
    """No text in a Unicode encoding starts like a msgpack map or array."""
    return Encoding.MSGPACK if _MSGPACK_MAP.match(body) else Encoding.JSON


def decode(body: bytes | str, encoding: Encoding, limits: Limits) -> Any:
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


def _from_json(body: bytes, limits: Limits) -> tuple[Any, int]:
    """The message, and no fewer than the lists and objects in it."""
    containers = body.count(b"[") + body.count(b"{")
    if len(body) > _SMALL_BYTES:
        if body.count(b",") > (most := limits.max_body_bytes // _BYTES_PER_NUMBER):
            raise _too_many("values", most)
        if containers > (most := limits.max_body_bytes // _BYTES_PER_CONTAINER):
            raise _too_many("lists and objects", most)
    try:
        return orjson.loads(body), containers
    except orjson.JSONDecodeError:
        pass  # Python's parser is slower, but takes NaN, a byte-order mark, UTF-16 and UTF-32.
    try:
        return json.loads(body), containers
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}"
    except UnicodeDecodeError as error:
        cause = (
            "it looks like msgpack" if sniff(body) is Encoding.MSGPACK else f"byte {error.start} is not Unicode text"
        )
    except RecursionError:
        raise _too_deep(limits) from None
    except ValueError:
        cause = "a number has too many digits"
    raise RequestError(None, f"The body is not valid JSON: {cause}.", "undecodable")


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


def _from_msgpack(body: bytes, limits: Limits) -> tuple[Any, int]:
    """The message, and the number of lists and maps in it."""
    values_left = most_values = limits.max_body_bytes // _BYTES_PER_NUMBER
    containers = 0

    def counted(container: Any) -> Any:
        nonlocal values_left, containers
        containers += 1
        values_left -= len(container) + _BYTES_PER_CONTAINER // _BYTES_PER_NUMBER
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
