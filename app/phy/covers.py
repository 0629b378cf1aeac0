"""A reference signal as a scrambling that all its ports share, and a cover for each.

The scrambling changes from slot to slot and the covers do not, so whatever is built on the covers can be cached.
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from app.numerics.types import Booleans, Complexes, Floats, Integers
from app.phy.signals.base import Reference

_STEP = 2.0**-17  # Covers are rounded to this, 100 dB down, so that those of two slots are equal bit for bit.
_USUAL_PREFIX = 144 / 2048  # Of the symbol, as in LTE and NR.


@dataclass(frozen=True)
class Covers:
    """An element is a place in the flattened [pilot symbols, subcarriers]."""

    values: Complexes  # [ports, pilot symbols, subcarriers], about 1 in size; 0 where a port sends nothing known.
    subcarriers: Integers  # [subcarriers], signed and rising.
    spacing_hz: float
    times_s: Floats  # [pilot symbols]
    guard_s: float  # The delays that a symbol is made to bear.
    key: bytes  # Equal for equal covers.

    def times(self, gains: Floats | Booleans) -> "Covers":
        """With a gain for each of [pilot symbols, subcarriers]. Where it is zero, nothing is known."""
        return replace(self, values=self.values * gains, key=hashlib.sha256(self.key + gains.tobytes()).digest())


def factorised(reference: Reference) -> tuple[Covers, Complexes, float]:
    """The covers, the [elements] phases that undo the scrambling, and the size: sent = size x cover x scrambling."""
    size = float(abs(reference.values).max())
    values = reference.values / size
    first = np.take_along_axis(values, (values != 0).argmax(axis=0)[None], axis=0)[0]
    descrambling = np.divide(first.conj(), abs(first), out=np.zeros_like(first), where=first != 0)
    covers = (values * descrambling / _STEP).round() * _STEP + 0j  # Adding zero turns -0 into 0.
    times_s, spacing_hz = reference.times_s[reference.pilot_symbols], reference.spacing_hz
    guard_s = reference.prefix_s if reference.prefix_s * spacing_hz > _USUAL_PREFIX / 10 else _USUAL_PREFIX / spacing_hz
    digest = hashlib.sha256(covers.astype(np.complex64))
    for part in (reference.subcarriers, times_s, np.array([spacing_hz, guard_s, *covers.shape])):
        digest.update(part.tobytes())
    return (
        Covers(covers, reference.subcarriers, spacing_hz, times_s, guard_s, digest.digest()),
        descrambling.ravel(),
        size,
    )
