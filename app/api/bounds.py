"""The route for Cramér-Rao bounds."""

from functools import partial

from fastapi import APIRouter, Request, Response

from app.api.exchange import computed_by, exchange
from app.api.openapi import documented
from app.api.service import service_of
from app.bounds.request import compute_bounds
from app.models.bounds import EXAMPLE, BoundsReply, BoundsRequest

router = APIRouter()


@router.post("/bounds", **documented(BoundsReply, BoundsRequest, EXAMPLE))
async def bounds(request: Request) -> Response:
    """The accuracy that a pilot layout allows on a described channel, with fixed gains or Rayleigh fading."""
    return await exchange(request, computed_by(partial(compute_bounds, limits=service_of(request).settings)))
