"""The optional API key."""

import base64
import hashlib
import hmac

from pydantic import SecretStr
from starlette.requests import HTTPConnection

from app.errors import RequestError


def check_key(connection: HTTPConnection, key: SecretStr | None) -> None:
    """Raises RequestError. A browser cannot set a WebSocket's headers, so there the key may be a subprotocol."""
    if key is None:
        return
    secret = key.get_secret_value().encode()
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    offers = [(token.strip(), secret)] if scheme.lower() == "bearer" else []
    as_protocol = b"bearer." + base64.urlsafe_b64encode(secret).rstrip(b"=")
    offers += [(protocol, as_protocol) for protocol in connection.scope.get("subprotocols", ())]
    if not any(_is_same(offer.encode("latin-1", "replace"), wanted) for offer, wanted in offers):
        raise RequestError(None, "The API key is missing or wrong. Send 'Authorization: Bearer <key>'.", "unauthorized")


def _is_same(offer: bytes, wanted: bytes) -> bool:
    """In constant time. Hashing first hides the length too."""
    return hmac.compare_digest(hashlib.sha256(offer).digest(), hashlib.sha256(wanted).digest())
