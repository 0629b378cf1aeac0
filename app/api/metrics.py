"""Prometheus metrics. Labels come from our own routes, error codes and registry, and never from a request."""

import logging
import os
from functools import cache
from pathlib import Path
from typing import Any

import psutil
from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

from app.errors import RequestError
from app.pipeline.replies import Reply

_BUCKETS_S = (2e-4, 5e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1, 0.3, 1, 3, 10)

REQUESTS = Counter("chanest_requests", "HTTP requests that compute.", ["route", "status"])
REQUEST_SECONDS = Histogram("chanest_request_seconds", "From headers to reply.", ["route"], buckets=_BUCKETS_S)
ADMITTED = Gauge("chanest_admitted_requests", "HTTP requests running or queued.", multiprocess_mode="livesum")
STREAMS = Gauge("chanest_open_streams", "Open streams.", multiprocess_mode="livesum")
_FRAMES = Histogram("chanest_frame_seconds", "Time to estimate each frame.", ["estimator"], buckets=_BUCKETS_S)
_ERRORS = Counter("chanest_errors", "Refused requests, frames and messages.", ["code"])

logger = logging.getLogger("chanest")


@cache
def _frames_of(estimator: str) -> Any:
    return _FRAMES.labels(estimator)


def record_frame(reply: Reply) -> Reply:
    if "error" in reply:
        _ERRORS.labels(reply["error"]["code"]).inc()
    else:
        _frames_of(reply["estimator"]).observe(reply["compute_s"])
    return reply


def record_refusal(error: RequestError, request_id: str | int | None, route: str) -> Reply:
    """Count and log an error, and return its reply."""
    logger.debug(
        "%s", error.message, extra={"id": request_id, "route": route, "code": error.code, "field": error.field}
    )
    return record_frame(error.reply(request_id))


def exposition() -> bytes:
    """Of all workers together, where they share a folder."""
    folder = os.environ.get("PROMETHEUS_MULTIPROC_DIR")
    if not folder:
        return generate_latest(REGISTRY)
    for path in Path(folder).glob("gauge_live*.db"):
        if not psutil.pid_exists(int(path.stem.rpartition("_")[2])):
            path.unlink(missing_ok=True)  # A killed worker's streams are gone; its counts remain.
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)
    return generate_latest(registry)
