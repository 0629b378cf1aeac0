"""Which web pages may use the service. A browser names the page's origin in its requests; other clients name none."""

from functools import cache
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.exchange import error_response
from app.api.negotiation import reply_encoding
from app.errors import RequestError, quoted


class OriginGuard:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._with_cors = cache(self._cors_for)

    def _cors_for(self, origins: tuple[str, ...]) -> ASGIApp:
        return CORSMiddleware(self._app, origins, ["GET", "POST"], ["*"], expose_headers=["retry-after"])

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        allowed = () if scope["type"] == "lifespan" else scope["app"].state.service.settings.allowed_origins
        if not allowed:
            await self._app(scope, receive, send)
            return
        headers = Headers(scope=scope)
        origin = headers.get("origin")
        if origin is None:
            await self._app(scope, receive, send)
        elif origin in allowed or "*" in allowed:
            await self._with_cors(allowed)(scope, receive, send)
        elif _is_own(origin, headers):
            await self._app(scope, receive, send)
        else:
            message = f"Pages from {quoted(origin)} may not use this service (CHANEST_ALLOWED_ORIGINS)."
            refusal = error_response(RequestError(None, message, "forbidden"), reply_encoding(headers), "unknown")
            await refusal(scope, receive, send)


def _is_own(origin: str, headers: Headers) -> bool:
    try:
        return urlsplit(origin).netloc.lower() == headers.get("host", "none").lower()
    except ValueError:
        return False
