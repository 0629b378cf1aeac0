"""A slot's data through its estimated channel."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft

from app.impairments.protocol import GainImpairment, Impairment
from app.numerics.floors import TINY
from app.numerics.overflow import OVERFLOW_GAP
from app.receiver.data.equaliser import lmmse_equalise
from app.receiver.data.grid import DataGrid, Equalised
from app.signal_model.channel import ChannelModel
from app.signal_model.noise import NoiseModel
from app.signal_model.pilots import Pilots


def equalise_data(
    grid: DataGrid,
    channels: Mapping[int, ChannelModel],
    noise: NoiseModel,
    impairments: Sequence[Impairment],
    pilots: Pilots,
) -> Equalised:
    """The data takes the pilots' way: gains are divided out and the noise is whitened. So `channels` are as fitted.

    Ports that were not asked for count as interferers, and the channels' errors as more noise.
    """
    result, reference = Equalised.nothing(grid.signal), grid.signal.reference
    asked = [port for port in channels if port in pilots.ports]
    if not asked:
        return result
    ordered = [channels[port] for port in (*asked, *(channels.keys() - asked))]
    columns = reference.subcarriers.searchsorted(ordered[0].subcarriers)
    gains = np.ones((np.count_nonzero(pilots.is_live), len(columns)), complex)
    if grid.calibration is not None:
        gains *= grid.calibration[pilots.is_live][:, columns]
    for impairment in impairments:
        if isinstance(impairment, GainImpairment):
            gains *= impairment.gains(reference.subcarriers[columns], reference.spacing_hz)
    inverse_gains = np.divide(1 / grid.scale, gains, out=np.full_like(gains, np.nan), where=gains != 0)
    weights = np.where(gains == 0, 1, abs(gains) ** 2)
    weights = weights if noise.whitening is None else weights.max(axis=0)
    variances = noise.mean_variance(pilots.pattern.is_used_by(pilots.ports))[:, None] / weights

    amplitude = grid.signal.amplitude
    for symbol in np.flatnonzero(reference.is_data.any(axis=1)).tolist():
        is_data, received = reference.is_data[symbol, columns], grid.values[pilots.is_live, symbol][:, columns]
        with np.errstate(all="ignore"):  # What was not measured stays NaN.
            is_measured = abs(received) < np.float64(OVERFLOW_GAP * grid.scale)
            channel = np.stack([each.at(symbol) for each in ordered], axis=1) / amplitude
            channel_error = np.nansum([each.error_variance[:, symbol] for each in ordered], axis=0) / amplitude**2
            total = variances + channel_error[:, None]
            if grid.is_lost is not None:
                is_lost = grid.is_lost[:, symbol, columns]
                if noise.whitening is None:  # The other antennas can do without it.
                    total = np.where(is_lost, np.inf, total)
                is_measured &= ~is_lost.all(axis=0) if noise.whitening is None else ~is_lost
            received = noise.whiten(np.where(is_measured, received, np.nan) * inverse_gains)
            data, errors = lmmse_equalise(
                received[:, is_data], channel[..., is_data], total[:, is_data], reference.is_spread
            )
            sent = fft.fft(data, norm="ortho") if reference.is_spread else data
            left = abs(received[:, is_data] - np.einsum("rpn,pn->rn", channel[..., is_data], sent)) ** 2
            powers = np.sum(abs(channel[..., is_data]) ** 2, axis=1)
            result.unexplained[symbol] = np.nansum(left / total[:, is_data]) / (
                np.sum(powers / total[:, is_data]) + TINY
            )
        at = np.ix_(asked, columns[is_data])
        result.data[:, symbol][at], result.error_variance[:, symbol][at] = data[: len(asked)], errors[: len(asked)]
    return result
