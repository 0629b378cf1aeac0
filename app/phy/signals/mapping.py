"""A reference signal laid on a grid: a scrambling that all its ports share, and a cover for each."""

import hashlib
from typing import NamedTuple

import numpy as np

from app.errors import RequestError
from app.numerics.kernels.cache import remember
from app.numerics.types import Complexes
from app.phy.signals.base import Reference, Signal
from app.signal_model.pilots import PilotPattern, Ports
from app.signal_model.places import Places

_MOST_PORTS, _MOST_PILOT_SYMBOLS = 64, 64
_STEP = 2.0**-17  # Covers are rounded to this, 100 dB down, so that those of two slots are equal bit for bit.
_USUAL_PREFIX = 144 / 2048  # Of the symbol, as in LTE and NR.


class MappedSignal(NamedTuple):
    """sent = amplitude x cover x scrambling. Its own ports come first, then others that may share their elements."""

    reference: Reference
    ports: Ports  # Its own.
    pattern: PilotPattern
    descrambling: Complexes  # [elements]; 0 where its own ports send nothing.
    amplitude: float  # Of the largest pilot.


def map_signal(signal: Signal, shape: tuple[int, int, int]) -> MappedSignal:
    """For a grid of [antennas, symbols, subcarriers]. Raises RequestError if the signal cannot lie in one."""
    return remember(("mapped", signal.cache_key, shape[1:]), lambda: _mapped(signal, shape))


def _mapped(signal: Signal, shape: tuple[int, int, int]) -> MappedSignal:
    reference = signal.reference_for(shape)
    count, symbols = len(reference.ports), len(reference.pilot_symbols)
    if count > _MOST_PORTS or symbols > _MOST_PILOT_SYMBOLS:
        message = (
            f"signal has {count} ports and pilots on {symbols} symbols, but a slot may have {_MOST_PORTS} and "
            f"{_MOST_PILOT_SYMBOLS}. Send it in parts."
        )
        raise RequestError("signal", message, "limit_exceeded")
    if (wider := signal.with_every_port()) is not None:
        reference = wider.reference_for(shape)
    amplitude = float(abs(reference.values).max())
    values = reference.values / amplitude
    first = np.take_along_axis(values, (values != 0).argmax(axis=0)[None], axis=0)[0]
    descrambling = np.divide(first.conj(), abs(first), out=np.zeros_like(first), where=first != 0)
    covers = (values * descrambling / _STEP).round() * _STEP + 0j  # Adding zero turns -0 into 0.
    pattern, ports = _pattern(reference, covers), tuple(range(count))
    return MappedSignal(reference, ports, pattern, descrambling.ravel() * pattern.is_used_by(ports), amplitude)


def _pattern(reference: Reference, covers: Complexes) -> PilotPattern:
    times_s, spacing_hz = reference.times_s[reference.pilot_symbols], reference.spacing_hz
    has_prefix = reference.prefix_s * spacing_hz > _USUAL_PREFIX / 10
    guard_s = reference.prefix_s if has_prefix else _USUAL_PREFIX / spacing_hz
    digest = hashlib.sha256(covers.astype(np.complex64).data)
    for part in (reference.subcarriers, times_s, np.array([spacing_hz, guard_s, *covers.shape])):
        digest.update(part.tobytes())
    return PilotPattern(
        covers=covers,
        subcarriers=reference.subcarriers,
        spacing_hz=spacing_hz,
        times_s=times_s,
        guard_s=guard_s,
        key=digest.digest(),
        port_numbers=reference.ports,
        symbol_numbers=reference.pilot_symbols,
        places=Places(reference.subcarriers),
    )
