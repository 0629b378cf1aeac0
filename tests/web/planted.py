"""Files of known paths, made without the simulator."""

import io
import json

import numpy as np

SPACING_HZ = 312_500
SUBCARRIERS = np.arange(-24, 24)
LAYOUT = {"type": "dft", "subcarrier_spacing_hz": SPACING_HZ, "start": -24}
DELAYS_NS = [130, 570]


def response(frequencies_hz=SPACING_HZ * SUBCARRIERS, delays_ns=DELAYS_NS, gains=(1, 0.5), seed=0):
    """[antennas, frequencies] if the gains are [antennas, paths]. The noise is 57 dB down."""
    clean = np.asarray(gains) @ np.exp(-2e-9j * np.pi * np.outer(delays_ns, frequencies_hz))
    return clean + np.random.default_rng(seed).normal(0, 1e-3, (*clean.shape, 2)) @ [1, 1j]


def request(pilots, **fields):
    return {"layout": LAYOUT, "pilots": {"re": pilots.real.tolist(), "im": pilots.imag.tolist()}} | fields


def as_json(*requests):
    return json.dumps({"requests": requests}).encode()


def as_npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def as_text(header, *columns, between=","):
    return (header + "\n".join(between.join(map(str, row)) for row in zip(*columns, strict=True))).encode()
