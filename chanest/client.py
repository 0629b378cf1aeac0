"""The client. httpx and websockets are imported at first use, because the service imports this package too."""

import os
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

from chanest.errors import ChanestError
from chanest.replies import error_in, outcome, result, unexpected
from chanest.requests import Frame, batch_body, frame_body, request_body
from chanest.results import Bounds, Estimate, Simulation
from chanest.retries import retrying
from chanest.streaming import outcomes

if TYPE_CHECKING:
    from chanest.socket_link import SocketLink


class Client:
    """A connection to the service at `url`. Threads may share it.

    `api_key` defaults to CHANEST_API_KEY. `timeout_s` limits each wait on the network, and `retries` the further
    attempts after a 502, a 503 or a reply cut short. Only `proxy` is used, never the environment's proxies.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        timeout_s: float | None = 300.0,
        retries: int = 3,
        proxy: str | None = None,
    ) -> None:
        from chanest.http_link import HttpLink

        scheme, _, address = (url if "://" in url else f"http://{url}").partition("://")
        if scheme.lower() not in ("http", "https") or not address.strip("/"):
            raise ChanestError("invalid_request", f"url is {url!r}, but should be like 'http://host:8000'.", "url")
        key = (os.environ.get("CHANEST_API_KEY", "") if api_key is None else api_key).strip()
        if not (key.isascii() and key.isprintable()):  # Left to httpx, the message would quote the key.
            raise ChanestError("invalid_request", "api_key must be printable ASCII.", "api_key")
        self.url = f"{scheme.lower()}://{address.rstrip('/')}"
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._timeout_s, self._retries, self._proxy = timeout_s, retries, proxy
        self._http = HttpLink(self.url, self._headers, timeout_s, proxy)
        self._streams: set[SocketLink] = set()
        self._is_closed = False

    def estimate(self, pilots: Frame, **fields: Any) -> Estimate:
        """The channel of one frame. `pilots` is [antennas][pilots] or [pilots]; `fields` must hold `layout`."""
        return result(Estimate, self._post("/estimate", request_body({"pilots": pilots, **fields})))

    def batch(self, frames: Iterable[Frame], /, **defaults: Any) -> list[Estimate | ChanestError]:
        """A result for each frame, from one request. A frame is its pilots or a request; a bad one gets an error."""
        bodies = [frame_body(frame) for frame in _each(frames)]
        sent = [body for body in bodies if isinstance(body, bytes)]
        reply = self._post("/estimate/batch", batch_body(defaults, sent)) if sent else {"results": []}
        if not isinstance(results := reply.get("results"), list) or len(results) != len(sent):
            raise unexpected(reply)
        replies = iter(results)
        return [outcome(next(replies)) if isinstance(body, bytes) else body for body in bodies]

    def stream(
        self, frames: Iterable[Frame], /, *, ahead: int = 8, **configure: Any
    ) -> Generator[Estimate | ChanestError, None, None]:
        """As `batch`, but frame by frame, with at most `ahead` of them unanswered. `track=True` turns tracking on."""
        from chanest.socket_link import SocketLink

        self._check_open()
        if ahead < 1:
            raise ChanestError("invalid_request", f"ahead is {ahead}, but must be at least 1.", "ahead")
        source, settings = _each(frames), request_body({"configure": configure})
        url = f"ws{self.url.removeprefix('http')}/stream"
        link = retrying(lambda: SocketLink(url, self._headers, self._timeout_s, self._proxy), self._retries)
        self._streams.add(link)
        try:
            link.send(settings)
            if error := error_in(link.receive()):
                raise error
            yield from outcomes(link, source, ahead)
        finally:
            self._streams.discard(link)
            link.close()

    def simulate(self, **fields: Any) -> Simulation:
        """Seeded frames with their true channels. `fields` must hold `layout` and `channel`."""
        return result(Simulation, self._post("/simulate", request_body(fields)))

    def bounds(self, **fields: Any) -> Bounds:
        """The Cramér-Rao bounds of a described channel."""
        return result(Bounds, self._post("/bounds", request_body(fields)))

    def close(self) -> None:
        """Close the connections, those of unfinished streams too."""
        self._is_closed = True
        self._http.close()
        for link in list(self._streams):
            link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _post(self, route: str, body: bytes) -> dict[str, Any]:
        self._check_open()
        return retrying(lambda: self._http.post(route, body), self._retries)

    def _check_open(self) -> None:
        if self._is_closed:
            raise ChanestError("closed", "The client is closed.")


def _each(frames: Iterable[Frame]) -> Iterator[Frame]:
    if isinstance(frames, Mapping | str | bytes):  # Iterating would make a bad frame of each key.
        raise ChanestError("invalid_request", "frames must hold frames; put a lone one in a list.", "frames")
    return iter(frames)
