"""The data of one symbol with the channel taken out."""

import numpy as np
from scipy import fft

from app.numerics.types import Complexes, Floats


def equalise(channel: Complexes, received: Complexes, noise: Floats, is_spread: bool) -> tuple[Complexes, Floats]:
    """Unbiased MMSE, for data of unit power: x = (G + I)⁻¹ Hᴴ y over its own gain, with G = Hᴴ H in units of the noise.

    Args:
        channel: [antennas, ports, subcarriers].
        received, noise: [antennas, subcarriers] values and variances.
        is_spread: Whether the data went through a DFT over these subcarriers.

    Returns:
        [ports, subcarriers] data, and the power of the error that is expected on each.
    """
    by_subcarrier = channel.transpose(2, 0, 1)
    matched = (by_subcarrier.conj() / noise.T[..., None]).swapaxes(1, 2)
    # Where ports outnumber antennas, G is singular, and the identity must not be lost in its rounding.
    gram = matched @ by_subcarrier
    load = np.maximum(1e-13 * np.trace(gram, axis1=1, axis2=2).real, 1)[:, None]
    inverse = np.linalg.inv(gram + load[..., None] * np.eye(channel.shape[1]))
    data = (inverse @ (matched @ received.T[..., None]))[..., 0].T
    losses = (load * inverse.diagonal(axis1=1, axis2=2).real).T
    if is_spread:
        data, losses = fft.ifft(data, norm="ortho"), np.broadcast_to(losses.mean(axis=1, keepdims=True), losses.shape)
    gains = np.maximum(1 - losses, 1e-12)
    return data / gains, losses / gains
