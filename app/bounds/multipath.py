"""The exact bound for several paths with fixed gains: the estimators' own, at a described channel."""

import math

import numpy as np

from app.bounds.spectrum import spectrum_of
from app.numerics.kernels.linalg import loaded_inverse
from app.numerics.sparse.cramer_rao import cramer_rao
from app.numerics.types import Complexes, Floats

_COINCIDENT = 1e-6  # 1 - |correlation|² of two steering vectors: about 1/2000 of 1 / bandwidth apart.
_MOST_ROUNDING = 1e-2  # Of a variance.
_NO_GAIN = 1e-300  # Its inverse must be finite.


class Multipath:
    """What the bound needs of the pilots and the delays, worked out once for any number of gains.

    Args:
        frequencies_hz: [pilots], relative to the carrier; at least two distinct.
        delays_s: [paths].
        pilot_powers: [pilots] |reference x pulse spectrum|²; ones by default.
    """

    def __init__(self, frequencies_hz: Floats, delays_s: Floats, pilot_powers: Floats | None = None) -> None:
        frequencies_hz = np.asarray(frequencies_hz, float)
        delays_s = np.asarray(delays_s, float)
        self.spectrum = spectrum = spectrum_of(frequencies_hz, pilot_powers)
        # With this unit of delay, and frequency counted from the centre, every inner product is at most one.
        self._cell_s = 1 / (2 * math.pi * spectrum.rms_bandwidth_hz)
        radians = (frequencies_hz - spectrum.centre_hz)[:, None] / spectrum.rms_bandwidth_hz
        vectors = np.exp(-2j * np.pi * np.outer(frequencies_hz, delays_s - delays_s[:1]))
        vectors *= np.sqrt(np.reshape(1.0 if pilot_powers is None else pilot_powers, (-1, 1)) / spectrum.energy)
        gram = vectors.conj().T @ vectors

        # Coincident paths would swamp the others' bounds with rounding, so each such group enters as its first path.
        self.paths = len(delays_s)
        is_near = 1 - abs(gram) ** 2 < _COINCIDENT
        self.is_coincident = is_near.sum(0) > 1
        self._kept = kept = np.flatnonzero(~np.tril(is_near, -1).any(1))
        self._merge = (gram * is_near)[kept]
        vectors = vectors[:, kept]
        gram = np.ascontiguousarray(gram[np.ix_(kept, kept)])
        slopes = -1j * radians * vectors
        cross = vectors.conj().T @ slopes
        curvature = slopes.conj().T @ slopes
        self._grams = (gram, cross, curvature)
        inverse = loaded_inverse(gram, np.zeros(len(kept)))
        with np.errstate(over="ignore", invalid="ignore"):
            # First-order error of Dᴴ P⊥ D's diagonal, from rounding in the Gram matrix and in its inverse.
            growth = (abs(inverse @ cross) ** 2 + abs(cross) * (abs(inverse) @ abs(cross))).sum(0)
        self._rounding = np.finfo(float).eps * (1 + growth)

    def bounds(self, gains: Complexes) -> tuple[Floats, Floats]:
        """[paths] deviations in seconds and [antennas, paths] ones of the [antennas, paths] gains, in unit noise."""
        toa_std_s = np.full(self.paths, np.inf)
        gain_std = np.full(gains.shape, np.inf)
        merged = self._merge @ gains.T
        # A path's scale divides its own delay's deviation and changes nothing else, so the kernel never sees it.
        norms = np.hypot.reduce(abs(merged), axis=1)
        has_gain = norms > _NO_GAIN
        norms[~has_gain] = 1.0
        unit_gains = np.ascontiguousarray(merged / norms[:, None] * has_gain[:, None])
        carrier_radians = self.spectrum.centre_hz / self.spectrum.rms_bandwidth_hz
        cells, relative = cramer_rao(self._grams, unit_gains, np.ones(len(gains)), -carrier_radians)
        with np.errstate(over="ignore", invalid="ignore"):
            # One delay lost to rounding spoils the whole inverse of the Fisher matrix.
            if (2 * cells**2 * self._rounding < _MOST_ROUNDING)[has_gain].all():
                root_energy = math.sqrt(self.spectrum.energy)
                toa_std_s[self._kept] = cells * (self._cell_s / root_energy) / norms
                gain_std[:, self._kept] = relative / root_energy
        toa_std_s[self.is_coincident] = gain_std[:, self.is_coincident] = np.inf
        return toa_std_s, gain_std


def exact_bounds(
    frequencies_hz: Floats,
    delays_s: Floats,
    amplitudes: Complexes,
    noise_variance: float | Floats,
    pilot_powers: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Cramér-Rao deviations with the common delays and all complex amplitudes unknown.

    var(t) = diag J⁻¹ with J = 2 Re[(Dᴴ P⊥ D) ⊙ Σₚ conj(cₚ) cₚᵀ / σₚ²]. Infinite for a path with no gain and for
    coincident paths, and for all where the paths are so crowded that rounding decides the result.

    Args:
        frequencies_hz: [pilots], relative to the carrier.
        delays_s: [paths].
        amplitudes: c, [antennas, paths], at the carrier.
        noise_variance: σ² of one pilot, positive: one number, or [antennas].
        pilot_powers: [pilots] |reference x pulse spectrum|²; ones by default.

    Returns:
        [paths] for the delays, in seconds, and [antennas, paths] for the amplitudes.
    """
    noise_std = np.sqrt(np.reshape(noise_variance, (-1, 1)))
    toa_std_s, gain_std = Multipath(frequencies_hz, delays_s, pilot_powers).bounds(
        np.atleast_2d(amplitudes) / noise_std
    )
    return toa_std_s, gain_std * noise_std
