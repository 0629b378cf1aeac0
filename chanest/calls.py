"""The calls that users make, whether a service answers them or this process does."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any, Generic

from chanest.errors import ChanestError
from chanest.replies import Outcome, error_in, outcome, result, unexpected
from chanest.requests import Frame, frame_fields
from chanest.results import Bounds, Estimate, Simulation, SlotEstimate
from chanest.streaming import Body, StreamLink, outcomes


class Calls(ABC, Generic[Body]):
    """A subclass says how a request travels. Every failure is a `ChanestError`."""

    def estimate(self, pilots: Frame, **fields: Any) -> Estimate:
        """The channel of one frame. `pilots` is [antennas][pilots] or [pilots]; `fields` must hold `layout`."""
        return result(Estimate, self._post("/estimate", self._body({"pilots": pilots, **fields})))

    def estimate_slot(self, grid: Frame, **fields: Any) -> SlotEstimate:
        """Every port's channel in a slot. `grid` is [antennas][symbols][subcarriers]; `fields` must hold `signal`."""
        return result(SlotEstimate, self._post("/estimate/slot", self._body({"grid": grid, **fields})))

    def batch(self, frames: Iterable[Frame], /, **defaults: Any) -> list[Outcome]:
        """A result for each frame, from one request; a bad one gets an error.

        A frame is a request or a bare array: its pilots, or its grid if `defaults` give a `signal` and no `layout`.
        """
        bodies = [self._frame_body(frame, defaults) for frame in _each(frames)]
        sent = [body for body in bodies if not isinstance(body, ChanestError)]
        reply = self._post("/estimate/batch", self._batch_body(self._body(defaults), sent)) if sent else {"results": []}
        if not isinstance(results := reply.get("results"), list) or len(results) != len(sent):
            raise unexpected(reply)
        replies = iter(results)
        return [body if isinstance(body, ChanestError) else outcome(next(replies)) for body in bodies]

    def stream(self, frames: Iterable[Frame], /, *, ahead: int = 8, **configure: Any) -> Generator[Outcome, None, None]:
        """As `batch`, but frame by frame, with at most `ahead` of them unanswered. `track=True` turns tracking on."""
        if ahead < 1:
            raise ChanestError("invalid_request", f"ahead is {ahead}, but must be at least 1.", "ahead")
        source = _each(frames)
        settings = self._body({"configure": configure})
        with self._stream_link() as link:
            link.send(settings)
            if error := error_in(link.receive()):
                raise error
            yield from outcomes(link, (self._frame_body(frame, configure) for frame in source), ahead)

    def simulate(self, **fields: Any) -> Simulation:
        """Seeded frames with their true channels. `fields` must hold `channel`, and `layout` or `signal`."""
        return result(Simulation, self._post("/simulate", self._body(fields)))

    def bounds(self, **fields: Any) -> Bounds:
        """The Cramér-Rao bounds of a described channel."""
        return result(Bounds, self._post("/bounds", self._body(fields)))

    def _frame_body(self, frame: Frame, defaults: Mapping[str, Any]) -> Body | ChanestError:
        """The error is returned, because it takes the frame's place among the results."""
        try:
            return self._body(frame_fields(frame, defaults))
        except ChanestError as error:
            return error

    @abstractmethod
    def _body(self, fields: Mapping[str, Any]) -> Body:
        """What travels for these fields."""

    @abstractmethod
    def _batch_body(self, defaults: Body, frames: list[Body]) -> Body: ...

    @abstractmethod
    def _post(self, route: str, body: Body) -> dict[str, Any]: ...

    @abstractmethod
    def _stream_link(self) -> AbstractContextManager[StreamLink[Body]]: ...


def _each(frames: Iterable[Frame]) -> Iterator[Frame]:
    if isinstance(frames, Mapping | str | bytes):  # Iterating would make a bad frame of each key.
        raise ChanestError("invalid_request", "frames must hold frames; put a lone one in a list.", "frames")
    return iter(frames)
