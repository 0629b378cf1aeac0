"""The one error that reaches a user, on every route."""

import difflib
import reprlib
from collections.abc import Iterable

STATUS_OF_CODE = {
    "undecodable": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "method_not_allowed": 405,
    "timeout": 408,
    "limit_exceeded": 413,
    "unsupported_media_type": 415,
    "invalid_request": 422,
    "estimator_failed": 422,
    "overloaded": 503,
}


class RequestError(Exception):
    """A refusal. `message` is a whole sentence that names the cause; `field` is a dotted path into the request."""

    def __init__(self, field: str | None, message: str, code: str = "invalid_request") -> None:
        super().__init__(message)
        self.field, self.message, self.code = field, message, code

    @property
    def status(self) -> int:
        return STATUS_OF_CODE[self.code]

    def reply(self, request_id: str | int | None = None) -> dict[str, object]:
        return {"id": request_id, "error": {"code": self.code, "field": self.field, "message": self.message}}


def quoted(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    return reprlib.repr(value)


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, or with all of them."""
    names = sorted(known)
    if nearest := difflib.get_close_matches(str(name)[:64].lower(), names, n=1):
        return f"Did you mean '{nearest[0]}'?"
    return f"The known ones are {', '.join(names)}." if names else "There are none."
