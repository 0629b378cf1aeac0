"""The client. httpx and websockets are imported at first use, because the service imports this package too."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

from chanest.calls import Calls
from chanest.errors import ChanestError
from chanest.requests import batch_body, request_body
from chanest.retries import retrying

if TYPE_CHECKING:
    from chanest.socket_link import SocketLink


class Client(Calls[bytes]):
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
        self._timeout_s = timeout_s
        self._retries = retries
        self._proxy = proxy
        self._http = HttpLink(self.url, self._headers, timeout_s, proxy)
        self._streams: set[SocketLink] = set()
        self._is_closed = False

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

    def _body(self, fields: Mapping[str, Any]) -> bytes:
        return request_body(fields)

    def _batch_body(self, defaults: bytes, frames: list[bytes]) -> bytes:
        return batch_body(defaults, frames)

    @contextmanager
    def _stream_link(self) -> Iterator["SocketLink"]:
        from chanest.socket_link import SocketLink

        self._check_open()
        url = f"ws{self.url.removeprefix('http')}/stream"
        link = retrying(lambda: SocketLink(url, self._headers, self._timeout_s, self._proxy), self._retries)
        self._streams.add(link)
        try:
            yield link
        finally:
            self._streams.discard(link)
            link.close()

    def _post(self, route: str, body: bytes) -> dict[str, Any]:
        self._check_open()
        return retrying(lambda: self._http.post(route, body), self._retries)

    def _check_open(self) -> None:
        if self._is_closed:
            raise ChanestError("closed", "The client is closed.")
