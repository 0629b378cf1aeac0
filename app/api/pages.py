"""The web page and the API reference. All that they load comes from here, so they need no internet."""

from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, Response
from starlette.exceptions import HTTPException

_WEB = files("app") / "web"
_SWAGGER = files("fastapi_swagger.resources")
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml", ".png": "image/png"}
# A name from a URL is only looked up here, and never joined to a path.
_ASSETS = {
    asset.name: asset
    for folder in (_WEB, _SWAGGER)
    for asset in folder.iterdir()
    if PurePath(asset.name).suffix in _TYPES
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; img-src 'self'"
)
_HEADERS = {"x-content-type-options": "nosniff", "cache-control": "no-cache"}

router = APIRouter(include_in_schema=False)


def _page(name: str, policy: str) -> Response:
    return Response((_WEB / name).read_bytes(), 200, _HEADERS | {"content-security-policy": policy}, "text/html")


@router.get("/")
def page() -> Response:
    return _page("index.html", f"{_POLICY}; require-trusted-types-for 'script'")


@router.get("/docs")
def reference() -> Response:
    return _page("docs.html", f"{_POLICY} data:")  # Swagger UI's style sheet embeds its icons.


@router.get("/assets/{name}")
def asset(name: str) -> Response:
    if name not in _ASSETS:
        raise HTTPException(404)
    return Response(_ASSETS[name].read_bytes(), 200, _HEADERS, _TYPES[PurePath(name).suffix])
