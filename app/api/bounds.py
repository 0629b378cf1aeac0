"""The route for Cramér-Rao bounds."""

from fastapi import APIRouter, Request, Response

from app.api.exchange import exchange
from app.api.openapi import documented
from app.api.service import Service
from app.bounds.request import compute_bounds
from app.models.bounds import EXAMPLE, BoundsReply, BoundsRequest
from chanest.encoding import Encoding, encode

router = APIRouter()


async def _bounds(service: Service, message: object, size: int, encoding: Encoding) -> bytes:
    return await service.workers.run(lambda: encode(compute_bounds(message, service.settings), encoding))


@router.post("/bounds", **documented(BoundsReply, BoundsRequest, EXAMPLE))
async def bounds(request: Request) -> Response:
    """The accuracy that a pilot layout allows on a described channel, with fixed gains or Rayleigh fading."""
    return await exchange(request, _bounds)
