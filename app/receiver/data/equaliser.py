"""The data of one symbol with the channel taken out."""

import numpy as np
from scipy import fft

from app.numerics.types import Complexes, Floats

_LEAST_LOAD = 1e-13  # Of G's trace. Where ports outnumber antennas, the identity must not be lost in G's rounding.
_LEAST_GAIN = 1e-12


def lmmse_equalise(received: Complexes, channel: Complexes, noise: Floats, is_spread: bool) -> tuple[Complexes, Floats]:
    """Unbiased LMMSE, for data of unit power. On whitened rows it is interference rejection combining (IRC).

    x = (G + I)⁻¹ Hᴴ R⁻¹ y / (1 - e), with G = Hᴴ R⁻¹ H and e = diag (G + I)⁻¹. Its error variance is e / (1 - e).

    Args:
        received: y, [rows, subcarriers].
        channel: H, [rows, ports, subcarriers].
        noise: The diagonal of R, [rows, subcarriers].
        is_spread: Whether the data went through a DFT over these subcarriers.

    Returns:
        x and its error variance, each [ports, subcarriers].
    """
    by_subcarrier = channel.transpose(2, 0, 1)
    matched = (by_subcarrier.conj() / noise.T[..., None]).swapaxes(1, 2)
    gram = matched @ by_subcarrier
    load = np.maximum(_LEAST_LOAD * np.trace(gram, axis1=1, axis2=2).real, 1)[:, None]
    inverse = np.linalg.inv(gram + load[..., None] * np.eye(channel.shape[1]))
    data = (inverse @ (matched @ received.T[..., None]))[..., 0].T
    losses = (load * inverse.diagonal(axis1=1, axis2=2).real).T
    if is_spread:
        data = fft.ifft(data, norm="ortho")
        losses = np.broadcast_to(losses.mean(axis=1, keepdims=True), losses.shape)
    gains = np.maximum(1 - losses, _LEAST_GAIN)
    return data / gains, losses / gains
