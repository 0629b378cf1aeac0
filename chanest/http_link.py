"""Requests over HTTP."""

from typing import Any

import httpx

from chanest.encoding import Encoding
from chanest.errors import ChanestError
from chanest.replies import decoded, refusal
from chanest.retries import BUSY_STATUSES, Transient

_CUT_SHORT = (httpx.ReadError, httpx.WriteError, httpx.RemoteProtocolError)


class HttpLink:
    def __init__(self, url: str, headers: dict[str, str], timeout_s: float | None, proxy: str | None) -> None:
        self._url = url
        self._http = httpx.Client(
            headers=headers | {"Content-Type": Encoding.MSGPACK.value, "Accept": Encoding.MSGPACK.value},
            timeout=timeout_s,
            # With a transport of its own, httpx ignores the environment's proxies but still reads SSL_CERT_FILE.
            transport=httpx.HTTPTransport(proxy=proxy),
        )

    def post(self, route: str, body: bytes) -> dict[str, Any]:
        url = self._url + route
        try:
            response = self._http.post(url, content=body)
        except httpx.TimeoutException as error:
            raise ChanestError("timeout", f"{url} did not answer within timeout_s.") from error
        except _CUT_SHORT as error:
            raise Transient(ChanestError("connection_failed", f"The reply of {url} was cut short: {error}")) from error
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise ChanestError("connection_failed", f"Cannot reach {url}: {error}") from error
        if response.status_code == 200:
            return decoded(response.content, 200)
        refused = refusal(response.content, response.status_code)
        if response.status_code in BUSY_STATUSES:
            raise Transient(refused, response.headers.get("Retry-After"))
        raise refused

    def close(self) -> None:
        self._http.close()
