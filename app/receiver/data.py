"""A slot's data through its estimated channel, and its error vector magnitude (EVM)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from app.impairments.protocol import GainImpairment, Impairment
from app.numerics.types import Booleans, Complexes, Floats
from app.phy.constellations import Modulation, nearest_points, spacing
from app.phy.signals.mapping import MappedSignal
from app.receiver.equaliser import lmmse_equalise
from app.signal_model.channel import ChannelModel
from app.signal_model.noise import NoiseModel
from app.signal_model.pilots import Pilots

_RELIABLE = 0.1  # Error power over the squared spacing. One decision in twenty is then wrong, and the EVM 0.5 dB low.
_LEAST_ERROR = 1e-30  # So that exact data has a finite EVM.


class DataGrid(NamedTuple):
    values: Complexes  # [the user's antennas, symbols, subcarriers], as they were sent, in any precision.
    scale: float  # By which the pilots were divided.
    calibration: Complexes | None  # [the user's antennas, subcarriers], likewise.
    signal: MappedSignal
    modulation: Modulation | None


class Equalised(NamedTuple):
    data: Complexes  # [ports, symbols, subcarriers]; NaN where there is none.
    evm_db: Floats  # [ports]
    is_unreliable: Booleans  # [ports] whether wrong decisions flatter that.

    @staticmethod
    def nothing(signal: MappedSignal) -> "Equalised":
        ports = len(signal.ports)
        data = np.full((ports, *signal.reference.is_data.shape), complex(np.nan, np.nan))
        return Equalised(data, np.full(ports, np.nan), np.zeros(ports, bool))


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
    columns = np.flatnonzero(reference.is_allocated)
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

    error_variance, amplitude = np.zeros(result.data.shape), grid.signal.amplitude
    for symbol in np.flatnonzero(reference.is_data.any(axis=1)).tolist():
        is_data, received = reference.is_data[symbol, columns], grid.values[pilots.is_live, symbol][:, columns]
        with np.errstate(all="ignore"):  # What was not measured stays NaN.
            received = noise.whiten(np.where(np.isfinite(received), received, np.nan) * inverse_gains)
            channel = np.stack([each.at(symbol) for each in ordered], axis=1) / amplitude
            channel_error = np.nansum([each.error_variance[:, symbol] for each in ordered], axis=0) / amplitude**2
            total = variances + channel_error[:, None]
            data, errors = lmmse_equalise(
                received[:, is_data], channel[..., is_data], total[:, is_data], reference.is_spread
            )
        at = np.ix_(asked, columns[is_data])
        result.data[:, symbol][at], error_variance[:, symbol][at] = data[: len(asked)], errors[: len(asked)]
    if grid.modulation is not None:
        for port in asked:
            result.evm_db[port], result.is_unreliable[port] = _evm(
                result.data[port], error_variance[port], grid.modulation
            )
    return result


def _evm(data: Complexes, error_variance: Floats, modulation: Modulation) -> tuple[float, bool]:
    """In dB, against the nearest points; and whether those are often not the ones that were sent."""
    is_known = np.isfinite(data)
    if not is_known.any():
        return np.nan, False
    error = np.mean(abs(data[is_known] - nearest_points(data[is_known], modulation)) ** 2)
    is_unreliable = max(error, error_variance[is_known].mean()) > _RELIABLE * spacing(modulation) ** 2
    return 10 * np.log10(error + _LEAST_ERROR), bool(is_unreliable)
