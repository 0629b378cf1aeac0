"""Sending ahead on a stream, with results in the order of the frames."""

from collections import deque
from collections.abc import Iterator
from typing import Any, Protocol, TypeVar

from chanest.errors import ChanestError
from chanest.replies import Outcome, outcome

Body = TypeVar("Body")
_Sent = TypeVar("_Sent", contravariant=True)


class StreamLink(Protocol[_Sent]):
    def send(self, body: _Sent) -> None: ...

    def has_reply(self) -> bool: ...

    def receive(self) -> dict[str, Any]: ...


def outcomes(link: StreamLink[Body], bodies: Iterator[Body | ChanestError], ahead: int) -> Iterator[Outcome]:
    """Bodies are drawn in the caller's thread. An error stands for a frame that could not be sent."""
    owed: deque[ChanestError | None] = deque()
    source_error: Exception | None = None
    while True:
        try:
            body = next(bodies)
        except StopIteration:
            break
        except Exception as error:  # The frames before it still get their results.
            source_error = error
            break
        if isinstance(body, ChanestError):
            owed.append(body)
        else:
            link.send(body)
            owed.append(None)
        while owed and (len(owed) >= ahead or owed[0] or link.has_reply()):
            yield owed.popleft() or outcome(link.receive())
    while owed:
        yield owed.popleft() or outcome(link.receive())
    if source_error is not None:
        raise source_error
