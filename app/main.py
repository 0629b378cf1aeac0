"""The application factory. `uvicorn app.main:app` serves it, as does `chanest serve`."""

import logging
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from logging.config import dictConfig

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from threadpoolctl import threadpool_limits

from app.api import bounds, pages, read, routes, simulate, stream
from app.api.admission import Admission
from app.api.exchange import error_response
from app.api.negotiation import reply_encoding
from app.api.openapi import build_schema
from app.api.origins import OriginGuard
from app.api.service import Service
from app.api.shutdown import drain_streams_before_exit
from app.api.workers import Workers
from app.errors import RequestError, quoted
from app.estimators.registry import Registry
from app.pipeline import Pipeline
from app.runtime.heap import keep_freed_memory
from app.runtime.logs import log_config
from app.runtime.warmup import warm_up
from app.settings import Settings

_DESCRIPTION = """Send the pilot coefficients of several antennas; get each path's time of arrival and amplitude, their
Cramér-Rao bounds, and the frequency response. Bodies are JSON or msgpack.

`WS /stream` takes the same requests, one to a message, after an optional `{"configure": {...}}` with their defaults."""

logger = logging.getLogger("chanest")


async def _no_such_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    code = "method_not_allowed" if error.status_code == 405 else "not_found"
    message = f"There is no route {request.method} {quoted(request.scope['path'])}. /docs lists them."
    response = error_response(RequestError(None, message, code), reply_encoding(request.headers), "unknown")
    response.headers.update(error.headers or {})
    return response


def create_app(settings: Settings | None = None, registry: Registry | None = None) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        chosen = settings or Settings()
        if not logger.handlers:
            dictConfig(log_config(chosen.log_level, with_uvicorn=False))
        pipeline = Pipeline(registry, chosen)
        sys.setswitchinterval(1e-3)  # The event loop needs the GIL several times for one reply, and waits each time.
        # The frames are the unit of parallelism; BLAS threads on top would fight them for the cores.
        with threadpool_limits(1, "blas"):
            warm_up(pipeline.registry, stay_small=True)
            keep_freed_memory()
            app.state.service = service = Service(chosen, pipeline, Workers(chosen.threads), Admission(chosen))
            drain_streams_before_exit(service.admission)
            logger.info(
                "Ready, with %d threads and the estimators %s.", service.workers.threads, ", ".join(pipeline.registry)
            )
            yield
            service.workers.close()

    app = FastAPI(
        title="chanest",
        version=routes.VERSION,
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,  # FastAPI's own pages load their scripts from the internet.
        redoc_url=None,
    )
    app.include_router(routes.router)
    app.include_router(simulate.router)
    app.include_router(bounds.router)
    app.include_router(read.router)
    app.include_router(stream.router)
    app.include_router(pages.router)
    app.add_middleware(OriginGuard)
    app.add_exception_handler(HTTPException, _no_such_route)
    app.openapi = cache(lambda: build_schema(app))  # type: ignore[method-assign]
    return app


app = create_app()
