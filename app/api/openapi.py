"""The OpenAPI schema. Routes read their own bodies, for speed, so their models are attached here."""

from types import UnionType
from typing import Any, get_args

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.models.reply import ErrorReply
from chanest.encoding import Encoding

_REFERENCE = "#/components/schemas/{model}"
_REFUSALS = {
    400: "The body cannot be decoded.",
    401: "The API key is missing or wrong.",
    408: "The body stopped coming.",
    413: "The request is past a limit on size or work.",
    415: "The content type is unknown.",
    422: "The request was decoded, but is wrong.",
    503: "The service is overloaded; Retry-After says how long to wait.",
}

_models: dict[type[BaseModel], None] = {}


def _content(kind: type[BaseModel] | UnionType) -> dict[str, Any]:
    models: tuple[Any, ...] = get_args(kind) or (kind,)
    _models.update(dict.fromkeys(models))
    references = [{"$ref": _REFERENCE.format(model=model.__name__)} for model in models]
    schema = references[0] if len(models) == 1 else {"anyOf": references}
    return {encoding.value: {"schema": schema} for encoding in Encoding}


def documented(
    reply: type[BaseModel], request: type[BaseModel] | UnionType | None = None, example: object = None
) -> dict[str, Any]:
    """Arguments of a route's decorator that describe its bodies."""
    extra: dict[str, Any] = {"responses": {"200": {"description": "Success.", "content": _content(reply)}}}
    if request is not None:
        extra["requestBody"] = {"required": True, "content": _content(request)}
        extra["requestBody"]["content"][Encoding.JSON]["example"] = example
        extra["security"] = [{}, {"apiKey": []}]
        for status, description in _REFUSALS.items():
            extra["responses"][str(status)] = {"description": description, "content": _content(ErrorReply)}
    return {"openapi_extra": extra}


def build_schema(app: FastAPI) -> dict[str, Any]:
    schema = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    _, shared = models_json_schema([(model, "validation") for model in _models], ref_template=_REFERENCE)
    schema.setdefault("components", {})["schemas"] = shared["$defs"]
    schema["components"]["securitySchemes"] = {"apiKey": {"type": "http", "scheme": "bearer"}}
    return schema
