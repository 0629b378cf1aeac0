"""Soft decisions on a slot's data, by expectation propagation (EP).

Each port's constellation is stood in for by a Gaussian *site*. The linear posterior, less a port's own site, is what
the antennas say of that port. The constellation turns it into a mean and a variance, to which the site is matched.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from app.numerics.types import Booleans, Complexes, Floats
from app.phy.constellations import Modulation, posterior_moments

_ROUNDS, _DAMPING = 3, 0.8
_CERTAIN, _LEAST_PRECISION = 1e9, 1e-6


class SoftSymbols(NamedTuple):
    means: Complexes  # [subcarriers, ports]
    covariance: Complexes  # [subcarriers, ports, ports]
    sureness: Floats  # [subcarriers, ports] from 0, where a mean only follows the noise, to 1, where it is decided.


def soft_symbols(
    values: Complexes,
    channel: Complexes,
    noise: Floats,
    known: Complexes,
    is_decided: Booleans,
    modulation: Modulation | None,
    spread_symbols: int,
) -> SoftSymbols:
    """The first three arguments are as `lmmse_equalise` takes them, for the elements of one symbol after another.

    Args:
        known: [subcarriers, ports] what was sent, or NaN.
        is_decided: [ports] those that send `modulation`. The data of the others is taken as Gaussian.
        spread_symbols: The number of those symbols, if each one's data went through a DFT; else 0.
    """
    by_subcarrier = channel.transpose(2, 0, 1)
    matched = (by_subcarrier.conj() / noise.T[..., None]).swapaxes(1, 2)
    gram, seen = matched @ by_subcarrier, (matched @ values.T[..., None])[..., 0]
    is_known, ports = ~np.isnan(known), np.arange(known.shape[1])
    is_open = ~is_known & is_decided
    precisions = np.where(is_known, _CERTAIN * (1 + gram[:, ports, ports].real), 1.0)
    shifts = np.nan_to_num(known) * precisions
    by_symbol = spread_symbols or len(known), -1, len(ports)  # A DFT of one element changes nothing.
    for _ in range(_ROUNDS if is_open.any() and len(ports) > 1 else 1):
        loaded = gram.copy()
        loaded[:, ports, ports] += precisions
        covariance = np.linalg.inv(loaded)
        means, linear = (covariance @ (seen + shifts)[..., None])[..., 0], covariance[:, ports, ports].real
        variances, sureness = linear, 1.0 * is_known
        if modulation is None or not is_open.any():
            break
        alone = _mean_in_symbols(linear, by_symbol)
        said = np.maximum(1 / alone - precisions, _LEAST_PRECISION)
        centres = (means / alone - shifts) / said
        in_time = fft.ifft(centres.reshape(by_symbol), axis=1, norm="ortho") if spread_symbols else centres
        decided, left = posterior_moments(in_time, 1 / said.reshape(in_time.shape), modulation)
        if spread_symbols:
            decided, left = (
                fft.fft(decided, axis=1, norm="ortho").reshape(said.shape),
                _mean_in_symbols(left, by_symbol),
            )
        left = np.maximum(left, 1 / (_CERTAIN * said))
        means, variances = np.where(is_open, decided, means), np.where(is_open, left, linear)
        sureness = np.where(is_open, 1 - left * said, sureness)
        is_matched = is_open & (1 / left > said)
        precisions = np.where(is_matched, precisions + _DAMPING * (1 / left - said - precisions), precisions)
        shifts = np.where(is_matched, shifts + _DAMPING * (decided / left - centres * said - shifts), shifts)
    scales: Complexes = 0j + np.where(is_known, 0, np.sqrt(np.maximum(variances, 0) / np.maximum(linear, 1e-300)))
    return SoftSymbols(np.where(is_known, known, means), covariance * scales[:, :, None] * scales[:, None], sureness)


def _mean_in_symbols(values: Floats, shape: tuple[int, int, int]) -> Floats:
    """[elements, ports], each replaced by the mean over the middle axis of that shape."""
    split = values.reshape(shape)
    return np.broadcast_to(split.mean(axis=1, keepdims=True), split.shape).reshape(-1, shape[2])
