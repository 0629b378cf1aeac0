"""Legal requests at the default limits, each extreme in another way."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.slot_cases import SlotCase, pusch

Request = dict[str, Any]


def frame(antennas: int, pilots: int, dtype: str, window: float, outputs: int | None = 0, paths: int = 3) -> Request:
    """Paths in noise, 15 dB above it. The window is a share of all delays; `dtype` is complex, or that of I and Q."""
    rng, received = np.random.default_rng(0), np.empty((antennas, pilots), np.complex64)
    vectors = np.exp(-2j * np.pi * np.outer(rng.uniform(0, 0.8 * window, paths), np.arange(pilots)))
    for row in received:
        row[:] = rng.standard_normal(2 * paths).view(complex) @ vectors * 15 / paths**0.5
        row += 2.7 * rng.standard_normal(2 * pilots).view(complex)
    values = received if "c" in dtype else received[..., None].view(np.float32).round().clip(-127, 127)
    return {
        "layout": {"type": "dft", "subcarrier_spacing_hz": 1.0, "start": 0},
        "delay_window_s": [-0.1 * window, 0.9 * window],
        "pilots": {"dtype": dtype, "shape": list(values.shape), "data": values.astype(dtype).tobytes()},
        "output": None if outputs is None else {"subcarriers": {"start": 0, "count": outputs}},
    }


def with_spur(request: Request) -> Request:
    pilots = np.frombuffer(request["pilots"]["data"], np.complex64).reshape(request["pilots"]["shape"]).copy()
    pilots[:, 100] += 300
    return request | {"pilots": pilots}


def _slot(antennas: int, ports: int, blocks: int, **output: Any) -> Request:
    request = SlotCase(pusch(ports), blocks, antennas, "TDLB100", 30).slots(15, 1, output={"symbols": []})[0]["request"]
    return request | {"grid": request["grid"].astype(np.complex64), "output": output, "id": None}


def _wide_layouts() -> Request:
    """Every frame has a grid of its own, of some megabytes."""
    pilots = frame(1, 16, "<c8", 1)["pilots"]
    layouts = ({"type": "dft", "subcarrier_spacing_hz": 1, "subcarriers": [*range(15), 30_000 + n]} for n in range(80))
    defaults = {"output": {"subcarriers": []}, "num_paths": 1, "robust": False, "delay_window_s": [0, 0.01]}
    return {"defaults": defaults, "requests": [{"pilots": pilots, "layout": layout} for layout in layouts]}


_COMB = {"type": "dft", "subcarrier_spacing_hz": 1.0, "start": 0}
AT_THE_LIMITS: dict[str, tuple[str, Callable[[], Request]]] = {
    "Most pilots": ("/estimate", lambda: frame(1024, 15_000, "<i2", 0.002)),
    "Most pilots and output": ("/estimate", lambda: frame(1024, 15_000, "<i2", 0.002, 3900)),
    "Widest window": ("/estimate", lambda: frame(1024, 3776, "<c16", 1, None)),
    "Longest frame": ("/estimate", lambda: frame(4, 16_000, "<c8", 1, None, 30)),
    "Most output": ("/estimate", lambda: frame(1, 64, "<c8", 0.2, 4_000_000)),
    "A large fault": ("/estimate", lambda: with_spur(frame(160, 4000, "<c8", 0.1, None))),
    "Largest slot": ("/estimate/slot", lambda: _slot(64, 4, 273, symbols=[0, 2, 11], equalised=True)),
    "Slot of most antennas": ("/estimate/slot", lambda: _slot(160, 2, 273, symbols=[2])),
    "Batch of wide layouts": ("/estimate/batch", _wide_layouts),
    "Largest simulation": (
        "/simulate",
        lambda: {"layout": _COMB | {"count": 1900}, "antennas": 1024, "channel": {"type": "profile", "name": "EPA"}},
    ),
    "Largest bounds": (
        "/bounds",
        lambda: {
            "layout": _COMB | {"count": 16384},
            "toa_s": np.linspace(0, 0.9, 128),
            "amplitudes": np.ones((1024, 128), complex),
            "snr_db": 10,
        },
    ),
}
