"""The Karhunen-Loève basis of a channel over a slot's symbols. Its vectors are the *modes*."""

from typing import NamedTuple

import numpy as np

from app.numerics.types import Complexes, Floats, Integers
from app.signal_model.doppler import CfoAndDoppler

_UNSEEN = 0.03  # A mode with less energy than this on the strongest tap, in noise variances, is dropped.
_LEAST_SHARE = 1e-12  # Less is the eigenvalues' rounding.


class TimeModes(NamedTuple):
    """A port's channel is Σₘ basisₘ(symbol) hₘ(frequency), with the hₘ uncorrelated."""

    basis: Complexes  # [ports, symbols, modes], orthonormal under the energy of each port's pilots.
    shares: Floats  # [ports, modes] of the channel's power, falling; 0 for a mode that a port's pilots do not show.

    @property
    def unexplained(self) -> Floats:
        """[ports, symbols] the share of the channel that the modes leave out."""
        return np.maximum(1 - np.vecdot(abs(self.basis) ** 2, self.shares[:, None]), 0)


def time_modes(
    doppler: CfoAndDoppler, times_s: Floats, pilot_times_s: Floats, energies: Floats, most: Integers
) -> TimeModes:
    """The covariance's eigenvectors on the pilot symbols, whose [ports, pilot symbols] energies weigh them.

    They are extended to all the `times_s` by Nyström's formula, which is Wiener's interpolation. Each port gets at
    `most` so many.
    """
    roots = np.sqrt(energies / energies.sum(axis=1, keepdims=True))
    covariance = doppler.covariance(np.append(pilot_times_s, times_s)[:, None] - pilot_times_s) * roots[:, None]
    shares, vectors = np.linalg.eigh(roots[..., None] * covariance[:, : len(pilot_times_s)])
    shares, vectors = shares[:, ::-1], vectors[..., ::-1]
    is_seen = (shares * doppler.strongest > _UNSEEN) & (shares > _LEAST_SHARE)
    is_seen &= np.arange(shares.shape[1]) < most[:, None]
    is_seen[:, 0] = True
    basis = covariance[:, len(pilot_times_s) :] @ (vectors * (is_seen / np.maximum(shares, _LEAST_SHARE))[:, None])
    count = int(is_seen.sum(axis=1).max())
    return TimeModes(basis[..., :count], (shares * is_seen)[:, :count])
