"""A neighbour that hits only data symbols: its covariance, from what the decisions leave."""

from collections.abc import Mapping

import numpy as np
from scipy import fft

from app.numerics.floors import TINY
from app.numerics.types import Complexes, Floats, Integers
from app.receiver.data.covariance import estimate_interference
from app.receiver.data.decisions import Decisions
from app.receiver.data.equalising import equalise_data
from app.receiver.data.grid import DataGrid
from app.receiver.data.received import Channels, Received
from app.signal_model.interference import Interference

_ROUNDS = 4
_BETTER = 0.5  # Of the decisions' error, which the covariance must leave.
_OWN_SIGNAL = 0.5  # If this share of the residual follows our own data, the channel is at fault.


def neighbour_on_data(
    grid: DataGrid,
    received: Received,
    channels: Channels,
    white: Floats,
    symbols: Integers,
    before: Mapping[int, Decisions],
) -> Interference | None:
    """On these symbols. None if rejecting one does not mend the decisions `before`.

    The first covariance is that of all that was received. An unbiased equaliser takes no harm from the wanted signal
    in it, but for the estimate's noise, so its decisions are a start.
    """
    is_hit = received.is_data & np.isin(np.arange(len(received.is_data)), symbols)[:, None]
    is_counted = (is_hit & received.is_measured.all(axis=0))[symbols]
    residual, sent = received.values[:, symbols], np.zeros((len(channels), *is_hit.shape), complex)
    for _ in range(_ROUNDS):
        found = estimate_interference(residual, is_counted, white)
        equalised = equalise_data(grid, received, channels, dict.fromkeys(symbols.tolist(), found), is_hit)
        after = {port: Decisions.of(equalised, port, grid.modulation, None) for port in before}
        for place, port in enumerate(channels):
            sent[place] = after[port].points[:, received.columns] / received.amplitude if port in after else 0
        sent = fft.fft(sent, norm="ortho") if grid.signal.reference.is_spread else sent
        residual = received.residual(channels, sent, symbols)
    found = estimate_interference(residual, is_counted, white)
    errors = [sum(each.error_powers[symbols].sum() for each in own.values()) for own in (before, after)]
    if found.directions is None or errors[1] > _BETTER * errors[0] or _follows(residual * is_counted, sent[:, symbols]):
        return None
    return found


def _follows(residual: Complexes, sent: Complexes) -> bool:
    """Whether an [antennas, symbols, subcarriers] residual is alike to the data of neighbouring symbols."""
    products = residual[:, None] * sent.conj()
    if products.shape[2] < 2:
        products = products.swapaxes(2, 3)
    alike = np.vdot(products[:, :, 1:], products[:, :, :-1]).real
    return bool(alike * len(sent) > _OWN_SIGNAL * (np.vdot(products, products).real + TINY))
