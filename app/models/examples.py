"""Working requests for the API reference."""

import numpy as np

from app.numerics.delay.synthesis import steering

_LAYOUT = {"type": "dft", "subcarrier_spacing_hz": 312.5e3, "start": -24, "step": 3}
_FREQUENCIES_HZ = 312.5e3 * np.arange(-24, 24, 3)
_PILOTS = np.array([[1, 0.5j], [0.8j, -0.4]]) @ steering(_FREQUENCIES_HZ, np.array([130e-9, 570e-9])).T
_FRAME = {"id": "two-paths", "pilots": {"re": _PILOTS.real.round(2).tolist(), "im": _PILOTS.imag.round(2).tolist()}}
_SETTINGS = {"layout": _LAYOUT, "output": {"subcarriers": [-1, 0, 1]}}

ESTIMATE = _FRAME | _SETTINGS
"""Paths at 130 and 570 ns on two antennas, rounded to two decimals."""
BATCH = {"defaults": _SETTINGS, "requests": [_FRAME]}

_SENT = np.array([[1, -1, 1, 1, -1, -1, 1, -1, 1, 1, 1, -1, -1, 1, -1, -1], [0] * 16, [1, 1, -1, 1] * 4])
_GRID = (_PILOTS[:, None] * _SENT * np.exp(2j * np.pi * 5e3 * 1.25e-6 * np.arange(3))[:, None]).round(2)
_SIGNAL = {
    "type": "custom",
    "subcarrier_spacing_hz": 937.5e3,
    "symbol_duration_s": 1.25e-6,
    "reference": _SENT.tolist(),
}
SLOT = {
    "id": "two-paths",
    "grid": {"re": _GRID.real.tolist(), "im": _GRID.imag.tolist()},
    "signal": _SIGNAL,
    "delay_window_s": [0, 0.7e-6],
    "output": {"symbols": [1]},
}
"""The same paths on two of three symbols, 5 kHz off the carrier."""
