"""The simulator's route."""

from functools import partial

from fastapi import APIRouter, Request, Response

from app.api.exchange import computed_by, exchange
from app.api.openapi import documented
from app.api.service import service_of
from app.models.simulation import SimulateReply, SimulateRequest, SimulateSlotsRequest
from app.simulation import simulator

_EXAMPLE = {
    "layout": {"type": "dft", "subcarrier_spacing_hz": 312.5e3, "start": -24, "step": 3, "count": 16},
    "channel": {"type": "paths", "toa_s": [130e-9, 570e-9], "powers_db": [0, -6]},
    "antennas": 2,
    "snr_db": 25,
    "output": {"subcarriers": [-1, 0, 1]},
}

router = APIRouter()


@router.post("/simulate", **documented(SimulateReply, SimulateRequest | SimulateSlotsRequest, _EXAMPLE))
async def simulate(request: Request) -> Response:
    """Seeded frames, or with `signal` slots: each a request that is ready to post, with its true channel."""
    pipeline = service_of(request).pipeline
    return await exchange(
        request, computed_by(partial(simulator.simulate, limits=pipeline.limits, registry=pipeline.registry))
    )
