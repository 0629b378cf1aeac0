"""Sending ahead on a stream, with results in the order of the frames."""

from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

from chanest.errors import ChanestError
from chanest.replies import outcome
from chanest.requests import Frame, frame_body
from chanest.results import Estimate

if TYPE_CHECKING:
    from chanest.socket_link import SocketLink


def outcomes(link: "SocketLink", frames: Iterator[Frame], ahead: int) -> Iterator[Estimate | ChanestError]:
    """Frames are drawn in the caller's thread, and encoded at once, so a source may reuse its buffer."""
    owed: deque[ChanestError | None] = deque()  # An error stands for a frame that could not be sent.
    source_error: Exception | None = None
    while True:
        try:
            frame = next(frames)
        except StopIteration:
            break
        except Exception as error:  # The frames before it still get their results.
            source_error = error
            break
        if isinstance(body := frame_body(frame), ChanestError):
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
