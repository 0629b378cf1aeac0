"""What a transmitter sends in a slot, and what its oscillator and its precoder do to that."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from app.numerics.types import Complexes, Floats, Integers
from app.phy.constellations import Modulation, random_points
from app.phy.signals.base import Reference
from app.simulation.draws import unit_gaussian

NOTHING = complex(np.nan, np.nan)


def data_and_sent(
    rng: np.random.Generator, reference: Reference, ports: int, modulation: Modulation | None
) -> tuple[Complexes, Complexes]:
    """[ports, symbols, subcarriers] the data, NaN where there is none; and all that the first `ports` send."""
    is_sending = np.True_ if reference.parts is None else reference.parts >= 0
    is_data = reference.is_data & is_sending
    data = random_points(rng, modulation or "qpsk", ports, *is_data.shape)
    sent = data * is_data
    if reference.is_spread:
        for symbol in np.flatnonzero(is_data.any(axis=1)):
            sent[:, symbol, is_data[symbol]] = fft.fft(sent[:, symbol, is_data[symbol]], norm="ortho")
    sent[:, reference.pilot_symbols] += reference.values[:ports]
    if reference.tracking is not None:
        sent += reference.tracking[:ports]
    return np.where(is_data, data, NOTHING), sent * is_sending


def phase_walks_rad(rng: np.random.Generator, transmitters: Integers, steps_rad: Floats, symbols: int) -> Floats:
    """[ports, symbols] from 0, by Gaussian steps of [ports] deviations. A transmitter's ports share a walk."""
    steps = rng.standard_normal((transmitters.max() + 1, symbols))
    steps[:, 0] = 0
    return steps_rad[:, None] * steps.cumsum(axis=1)[transmitters]


class Precoders(NamedTuple):
    parts: Integers  # As in `Reference`.
    matrices: Complexes  # [parts, feeds, ports], where a feed is what one fading channel starts from.

    @classmethod
    def drawn(cls, rng: np.random.Generator, parts: Integers, transmitters: Integers) -> "Precoders":
        """Unitary and uniformly random. Only the ports of one transmitter mix."""
        count, ports = parts.max() + 1, len(transmitters)
        matrices = np.zeros((count, ports, ports), complex)
        for transmitter in np.unique(transmitters):
            own = np.flatnonzero(transmitters == transmitter)
            unitary, triangle = np.linalg.qr(unit_gaussian(rng, count, len(own), len(own)))
            # QR alone leans towards some phases.
            matrices[:, own[:, None], own] = unitary * np.sign(triangle.diagonal(axis1=1, axis2=2))[:, None]
        return cls(parts, matrices)

    def fed(self, sent: Complexes) -> Complexes:
        """From [ports, symbols, subcarriers] to the same for the feeds."""
        return _by_part(self.matrices, self.parts, sent, 0j)

    def responses(self, of_feeds: Complexes, symbols: Integers) -> Complexes:
        """From [antennas, feeds, these symbols, subcarriers] to the same for the ports; NaN where nothing is sent."""
        return _by_part(self.matrices.mT, self.parts[symbols], of_feeds, NOTHING)

    def amplitudes(self, of_feeds: Complexes) -> Complexes:
        """From [antennas, feeds, paths] to the same for the ports, in the first part."""
        return self.matrices[self.parts[self.parts >= 0].min()].T @ of_feeds


def _by_part(matrices: Complexes, parts: Integers, values: Complexes, elsewhere: complex) -> Complexes:
    """Each element's vector in [..., ports, symbols, subcarriers], times its part's matrix."""
    result = np.full(values.shape, elsewhere)
    for part, box in enumerate(ndimage.find_objects(parts + 1) if parts.size else ()):
        if box is not None:
            is_inside = parts[box] == part
            result[..., *box][..., is_inside] = matrices[part] @ values[..., *box][..., is_inside]
    return result
