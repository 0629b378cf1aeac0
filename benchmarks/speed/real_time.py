"""Slots a second through the stream, and the cores that a cell of 100 MHz would need in real time."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import psutil

from benchmarks.markdown import Rows
from benchmarks.service import Running, serving
from benchmarks.speed.cases import SNR_DB
from benchmarks.speed.slots import CASES
from benchmarks.speed.transport import open_stream, round_trip, send_ahead
from chanest.encoding import Encoding, encode

_SLOTS_PER_S = 2000  # At 30 kHz between subcarriers.
_STREAMS, _SLOTS_EACH = 6, 40  # Enough streams that each worker is likely to get some.
_SETTINGS: dict[str, dict[str, Any]] = {
    "auto": {"estimator": "auto", "output": {"precision": "single"}},
    "scs-fri": {"estimator": "scs-fri", "output": {"precision": "single"}},
    "scs-fri, paths only": {"estimator": "scs-fri", "output": {"symbols": []}},
}


def _processor_s(service: Running) -> float:
    own = psutil.Process(service.process.pid)
    return float(sum(sum(member.cpu_times()[:2]) for member in [own, *own.children(recursive=True)]))


def _measure(service: Running, settings: dict[str, Any], bodies: list[bytes]) -> tuple[float, float]:
    """Slots a second, and the service's processor seconds for each."""
    with ExitStack() as stack, ThreadPoolExecutor(_STREAMS) as pool:
        streams = [stack.enter_context(open_stream(service.stream_url)) for _ in range(_STREAMS)]
        for stream in streams:
            for body in (encode({"configure": settings}, Encoding.MSGPACK), bodies[0]):
                round_trip(stream, False, body)
        began_s, used_s = time.perf_counter(), _processor_s(service)
        list(pool.map(partial(send_ahead, is_text=False, bodies=bodies, ahead=2), streams))
        count = _STREAMS * len(bodies)
        return count / (time.perf_counter() - began_s), (_processor_s(service) - used_s) / count


def table() -> Rows:
    case = CASES[-1]
    grids = [slot["request"]["grid"].astype(np.complex64) for slot in case.slots(SNR_DB, _SLOTS_EACH)]
    bodies = [encode({"grid": grid}, Encoding.MSGPACK) for grid in grids]
    yield ["", "Workers", "Slots/s", "Processor ms a slot", f"Cores for {_SLOTS_PER_S} slots/s"]
    for workers in ("1", "2"):
        with serving("--workers", workers) as service:
            # The service answers as soon as its first worker does. This gives the second time to start.
            _measure(service, {"signal": case.signal}, bodies)
            for name, settings in _SETTINGS.items():
                rate, each_s = _measure(service, settings | {"signal": case.signal}, bodies)
                yield [name, workers, f"{rate:.0f}", f"{each_s * 1e3:.1f}", f"{each_s * _SLOTS_PER_S:.0f}"]
