"""The calls, answered in this process. The first one imports the estimators."""

from collections import deque
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from chanest.calls import Calls
from chanest.errors import ChanestError
from chanest.locating import check_app
from chanest.replies import error_in
from chanest.requests import PLAIN_TYPES, Frame, plain_fields

if TYPE_CHECKING:
    from app.in_process import Backend

Message = dict[str, Any]


@cache
def _backend() -> "Backend":
    check_app()
    from app.in_process import Backend

    return Backend()


class Local(Calls[Message]):
    """Messages pass as they are, with no encoding."""

    def _body(self, fields: Mapping[str, Any]) -> Message:
        return plain_fields(fields)

    def _frame_body(self, frame: Frame, defaults: Mapping[str, Any]) -> Message | ChanestError:
        """A copy, so that a source of frames may reuse its buffer."""
        body = super()._frame_body(frame, defaults)
        return body if isinstance(body, ChanestError) else deepcopy(body)

    def _batch_body(self, defaults: Message, frames: list[Message]) -> Message:
        return {"defaults": defaults, "requests": frames}

    def _post(self, route: str, body: Message) -> Message:
        status, reply = _backend().post(route, body)
        if error := error_in(reply, status):
            raise error
        return _as_received(reply)

    def _stream_link(self) -> AbstractContextManager["_LocalStream"]:
        return nullcontext(_LocalStream())


class _LocalStream:
    def __init__(self) -> None:
        self._answer = _backend().open_stream()
        self._replies: deque[Message] = deque()

    def send(self, body: Message) -> None:
        self._replies.append(_as_received(self._answer(body)))

    def has_reply(self) -> bool:
        return bool(self._replies)

    def receive(self) -> Message:
        return self._replies.popleft()


def _as_received(value: Any) -> Any:
    """As the wire would give it. Arrays are read-only, since replies share some of them."""
    if isinstance(value, np.ndarray):
        view = value.view()
        view.setflags(False)  # type: ignore[call-arg]  # By keyword, `write` takes three times as long.
        return view
    if isinstance(value, dict):
        return {key: item if type(item) in PLAIN_TYPES else _as_received(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_as_received(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
