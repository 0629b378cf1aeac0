"""Which encoding a body is in, and which its reply should have."""

from starlette.datastructures import Headers

from app.errors import RequestError, quoted
from app.wire.decoding import Body, sniff
from chanest.encoding import Encoding

_NAMED = {
    "application/json": Encoding.JSON,
    "text/json": Encoding.JSON,
    "application/msgpack": Encoding.MSGPACK,
    "application/x-msgpack": Encoding.MSGPACK,
    "application/vnd.msgpack": Encoding.MSGPACK,
}
_GENERIC = {"", "application/x-www-form-urlencoded", "text/plain", "application/octet-stream"}


def _media_type(header: str) -> str:
    return header.partition(";")[0].strip().lower()


def declared_encoding(headers: Headers) -> Encoding | None:
    """None if the content type leaves it to the first bytes. Raises RequestError if it names something else."""
    media_type = _media_type(headers.get("content-type", ""))
    if media_type not in _NAMED and media_type not in _GENERIC:
        message = f"The content type {quoted(media_type)} is unknown. Send application/json or application/msgpack."
        raise RequestError(None, message, "unsupported_media_type")
    if (compression := headers.get("content-encoding", "").lower()) not in ("", "identity"):
        raise RequestError(
            None, f"The body is compressed with {quoted(compression)}. Send it plain.", "unsupported_media_type"
        )
    return _NAMED.get(media_type)


def reply_encoding(headers: Headers, body: Body = b"") -> Encoding:
    """The one that `Accept` prefers, else the request's."""
    own = _NAMED.get(_media_type(headers.get("content-type", ""))) or sniff(body)
    offers = [
        (_quality(offer), encoding is own, encoding)
        for offer in headers.get("accept", "").split(",")
        if (encoding := _NAMED.get(_media_type(offer))) and _quality(offer) > 0
    ]
    if not offers:
        return own
    _, _, preferred = max(offers)
    return preferred


def _quality(offer: str) -> float:
    _, _, rest = offer.replace(" ", "").partition(";q=")
    number, _, _ = rest.partition(";")
    try:
        return float(number or 1)
    except ValueError:
        return 1.0
