"""The HTTP routes."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

import chanest
from app.api.admission import overloaded
from app.api.exchange import error_response, exchange
from app.api.frames import run_batch, run_frame, run_slot
from app.api.metrics import exposition
from app.api.negotiation import reply_encoding
from app.api.openapi import documented
from app.api.service import service_of
from app.models import examples
from app.models.listings import LayoutList, SignalList
from app.models.reply import BatchReply, EstimateReply, EstimatorList, Health, SlotReply
from app.models.request import BatchRequest, EstimateRequest, SlotRequest
from app.phy.layouts.registry import describe_layouts
from app.phy.signals.registry import describe_signals
from chanest.encoding import encode

VERSION = chanest.__version__

router = APIRouter()


def _listing(request: Request, content: object) -> Response:
    encoding = reply_encoding(request.headers)
    return Response(encode(content, encoding), media_type=encoding)


@router.post("/estimate", **documented(EstimateReply, EstimateRequest, examples.ESTIMATE))
async def estimate(request: Request) -> Response:
    """Estimate one frame: paths, their Cramér-Rao bounds, and the frequency response."""
    return await exchange(request, run_frame)


@router.post("/estimate/slot", **documented(SlotReply, SlotRequest, examples.SLOT))
async def estimate_slot(request: Request) -> Response:
    """Estimate a resource grid: every port's channel on every element, with its timing, offset and Doppler."""
    return await exchange(request, run_slot)


@router.post("/estimate/batch", **documented(BatchReply, BatchRequest, examples.BATCH))
async def estimate_batch(request: Request) -> Response:
    """Estimate many frames or slots, in order. A bad one gets an error in its place."""
    return await exchange(request, run_batch)


@router.get("/estimators", **documented(EstimatorList))
async def estimators(request: Request) -> Response:
    """The installed estimators, and the JSON Schema of each one's options."""
    return _listing(request, {"estimators": service_of(request).pipeline.registry.describe()})


@router.get("/layouts", **documented(LayoutList))
async def layouts(request: Request) -> Response:
    """Every layout, with the JSON Schema of its parameters and a working example."""
    return _listing(request, {"layouts": describe_layouts()})


@router.get("/signals", **documented(SignalList))
async def signals(request: Request) -> Response:
    """Every reference signal of a slot, with the JSON Schema of its parameters and a working example."""
    return _listing(request, {"signals": describe_signals()})


@router.get("/health", **documented(Health))
async def health(request: Request) -> Response:
    """200 once the service is ready to estimate; 503 while it stops."""
    if service_of(request).admission.draining.is_set():
        return error_response(overloaded("The service is stopping."), reply_encoding(request.headers), "/health")
    return _listing(request, {"status": "ok", "version": VERSION})


@router.get("/metrics", response_class=PlainTextResponse)
def metrics() -> Response:
    """Prometheus metrics, of all workers together."""
    return Response(exposition(), media_type=CONTENT_TYPE_LATEST)
