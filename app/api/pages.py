"""The web page and the API reference. All that they load comes from here, so they need no internet."""

import hashlib
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException

_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml", ".png": "image/png"}
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
# The only inline styles of plotly.js: an empty one, which it fills rule by rule, and a heat map's `image-rendering`.
_PLOTLY_STYLES = (
    "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU=' 'sha256-AR/cKIZjWPcPmBUPDA6oti9XBiTbJvz0Cro2J1VzzS8='"
)
# It draws heat maps as data: images, and exports a picture through a blob: image.
_PAGE_POLICY = (
    f"{_POLICY}; style-src 'self' 'unsafe-hashes' {_PLOTLY_STYLES}; img-src 'self' data: blob:; "
    "require-trusted-types-for 'script'; trusted-types default"
)
# Swagger UI's style sheet embeds its icons.
_REFERENCE_POLICY = f"{_POLICY}; style-src 'self'; img-src 'self' data:"
# A browser may keep a copy, but must ask whether it still holds.
_HEADERS = {"x-content-type-options": "nosniff", "cache-control": "no-cache"}


def _folder_of(package: str) -> Path:
    """Found without importing the package."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"The web page needs the package {package}.", name=package)
    return Path(spec.origin).parent


_WEB = _folder_of("app") / "web"
# A name from a URL is only looked up here, and never joined to a path.
_ASSETS = {
    asset.relative_to(folder).as_posix(): asset
    for folder in (_WEB, _folder_of("fastapi_swagger") / "resources")
    for asset in folder.rglob("*")
    if asset.suffix in _TYPES
} | {"plotly.min.js": _folder_of("plotly") / "package_data" / "plotly.min.js"}

router = APIRouter(include_in_schema=False)


def _page(name: str, policy: str) -> Response:
    return Response((_WEB / name).read_bytes(), 200, _HEADERS | {"content-security-policy": policy}, "text/html")


@router.get("/")
def page() -> Response:
    return _page("index.html", _PAGE_POLICY)


@router.get("/docs")
def reference() -> Response:
    return _page("docs.html", _REFERENCE_POLICY)


@router.get("/assets/{name:path}")
def asset(name: str, request: Request) -> Response:
    if name not in _ASSETS:
        raise HTTPException(404)
    headers = _HEADERS | {"etag": _etag(name)}
    if headers["etag"] in request.headers.get("if-none-match", ""):
        return Response(None, 304, headers)
    return Response(_ASSETS[name].read_bytes(), 200, headers, _TYPES[_ASSETS[name].suffix])


def _etag(name: str) -> str:
    status = _ASSETS[name].stat()
    return _digest(name, status.st_mtime_ns, status.st_size)


@lru_cache(len(_ASSETS))
def _digest(name: str, *version: int) -> str:
    """Of the content, and not of the file's date, so that all replicas agree. An edited file gets a new one."""
    return f'"{hashlib.sha256(_ASSETS[name].read_bytes()).hexdigest()}"'
