"""The simulator's route."""

from fastapi import APIRouter, Request, Response

from app.api.exchange import exchange
from app.api.openapi import documented
from app.api.service import Service
from app.models.simulation import SimulateReply, SimulateRequest, SimulateSlotsRequest
from app.simulation import simulator
from chanest.encoding import Encoding, encode

_EXAMPLE = {
    "layout": {"type": "dft", "subcarrier_spacing_hz": 312.5e3, "start": -24, "step": 3, "count": 16},
    "channel": {"type": "paths", "toa_s": [130e-9, 570e-9], "powers_db": [0, -6]},
    "antennas": 2,
    "snr_db": 25,
    "output": {"subcarriers": [-1, 0, 1]},
}

router = APIRouter()


async def _simulate(service: Service, message: object, size: int, encoding: Encoding) -> bytes:
    return await service.workers.run(lambda: encode(simulator.simulate(message, service.settings), encoding))


@router.post("/simulate", **documented(SimulateReply, SimulateRequest | SimulateSlotsRequest, _EXAMPLE))
async def simulate(request: Request) -> Response:
    """Seeded frames, or with `signal` slots: each a request that is ready to post, with its true channel."""
    return await exchange(request, _simulate)
