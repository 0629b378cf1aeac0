"""Reply bodies as results or errors."""

import reprlib
from typing import Any, TypeVar

import msgpack
import orjson

from chanest.arrays import from_binary, is_binary_form
from chanest.errors import ChanestError
from chanest.results import Estimate, Record, SlotEstimate

R = TypeVar("R", bound=Record)
Outcome = Estimate | SlotEstimate | ChanestError
_CODES_OF_PROXIES = {401: "unauthorized", 413: "limit_exceeded", 502: "unavailable", 503: "overloaded"}


def decoded(body: bytes | str, status: int | None = None) -> dict[str, Any]:
    """nginx, and a stream that is refused, answer in JSON whatever was asked for."""
    try:
        is_json = isinstance(body, str) or body.lstrip()[:1] == b"{"
        reply = orjson.loads(body) if is_json else msgpack.unpackb(body, object_hook=_with_arrays)
    except (ValueError, msgpack.UnpackException):
        reply = None
    if not isinstance(reply, dict):
        raise unexpected(body, status)
    return reply


def unexpected(reply: object, status: int | None = None) -> ChanestError:
    return ChanestError("bad_reply", f"This is not a reply of chanest: {reprlib.repr(reply)}", status=status)


def refusal(body: bytes, status: int) -> ChanestError:
    try:
        error = error_in(decoded(body), status)
    except ChanestError:
        error = None
    message = f"HTTP {status}: {body[:200].decode(errors='replace').strip()}"
    return error or ChanestError(_CODES_OF_PROXIES.get(status, "bad_reply"), message, status=status)


def error_in(reply: object, status: int | None = None) -> ChanestError | None:
    match reply:
        case {"error": {"code": str(code), "message": str(message), **detail}, **rest}:
            return ChanestError(code, message, detail.get("field"), status, rest.get("id"))  # type: ignore[arg-type]
    return None


def result(kind: type[R], reply: dict[str, Any]) -> R:
    try:
        return kind.from_dict(reply)
    except (KeyError, TypeError) as error:
        raise unexpected(reply) from error


def outcome(reply: dict[str, Any]) -> Outcome:
    is_slot = isinstance(reply, dict) and "symbols" in reply
    return error_in(reply) or (result(SlotEstimate, reply) if is_slot else result(Estimate, reply))


def _with_arrays(value: dict[str, Any]) -> object:
    return from_binary(**value) if is_binary_form(value) else value
