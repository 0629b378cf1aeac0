"""A slot's data through its estimated channel."""

from collections.abc import Mapping

import numpy as np
from scipy import fft

from app.numerics.floors import TINY
from app.numerics.kernels.deadline import check_deadline
from app.numerics.types import Booleans, Complexes, Floats
from app.receiver.data.equaliser import lmmse_equalise
from app.receiver.data.grid import DataGrid, Equalised
from app.receiver.data.received import Channels, Received
from app.signal_model.interference import Interference

BySymbol = Mapping[int, Interference]


def in_independent_noise(
    received: Received, channels: Channels, interference: Interference, symbol: int
) -> tuple[Complexes, Complexes, Floats]:
    """One symbol's [rows, subcarriers] values, the [rows, ports, subcarriers] channel of data, and the rows' noise.

    The channels' errors count as more noise. A value that was not measured has infinite noise.
    """
    channel = received.channel(channels, np.array([symbol]))[:, :, 0] / received.amplitude
    errors = np.nansum([each.error_variance[:, symbol] for each in channels.values()], axis=0) / received.amplitude**2
    errors, is_measured = errors[:, None] * abs(received.gains) ** 2, received.is_measured[:, symbol]
    if interference.directions is not None:
        errors, is_measured = errors.mean(axis=0), is_measured.min(axis=0)
    noise = np.where(is_measured, interference.levels_on(channel.shape[2]) + errors + TINY, np.inf)
    return interference.rotated(received.values[:, symbol]), interference.rotated(channel), noise


def equalise_data(
    grid: DataGrid, received: Received, channels: Channels, interference: BySymbol, is_wanted: Booleans
) -> Equalised:
    """On these [symbols, subcarriers]. Ports that were not asked for count as interferers."""
    result, is_spread = Equalised.nothing(grid.signal), grid.signal.reference.is_spread
    asked = [place for place, port in enumerate(channels) if port < len(result.data)]
    for symbol in np.flatnonzero(is_wanted.any(axis=1)).tolist() if asked else ():
        check_deadline()
        own = is_wanted[symbol]
        values, channel, noise = in_independent_noise(received, channels, interference[symbol], symbol)
        values, channel, noise = values[:, own], channel[..., own], noise[:, own]
        data, errors = lmmse_equalise(values, channel, noise, is_spread)
        left = values - np.einsum("rpn,pn->rn", channel, fft.fft(data, norm="ortho") if is_spread else data)
        with np.errstate(all="ignore"):
            power = np.sum(np.sum(abs(channel) ** 2, axis=1) / noise)
            result.unexplained[symbol] = np.nansum(abs(left) ** 2 / noise) / (power + TINY)
        if not is_spread:
            data[:, np.isinf(noise).all(axis=0)] = complex(np.nan, np.nan)
        at = np.ix_(np.array(list(channels))[asked], received.columns[own])
        result.data[:, symbol][at], result.error_variance[:, symbol][at] = data[asked], errors[asked]
    return result
