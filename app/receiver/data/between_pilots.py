"""What happens to a channel away from its pilot symbols, as far as the data shows it."""

import numpy as np

from app.numerics.floors import TINY
from app.numerics.types import Booleans, Floats
from app.phy.signals.base import Reference
from app.receiver.data.decisions import Decisions
from app.signal_model.channel import ChannelModel

# Of the spacing: the width of the channel's spectrum that is allowed for, with and without an unknown offset in it.
USUAL_SPREAD, _USUAL_FADING = 0.01, 0.0035
_LOST = 10.0  # An error so much louder than the data says nothing more.


def with_unseen_change(channel: ChannelModel, lags_s: Floats, decisions: Decisions | None) -> ChannelModel:
    """For pilots on one instant: with an error that grows with the [symbols] time t from it.

    A spectrum of width σ changes the share 2 - 2 exp(-2 (π σ t)²) of the power, which is about (2π σ t)². Data whose
    error grows with t² shows σ.
    """
    spread = USUAL_SPREAD if np.isnan(channel.doppler.offset_hz) else _USUAL_FADING
    growth = (2 * np.pi * spread * channel.grid.spacing_hz) ** 2
    if decisions is not None and (seen := _growth(decisions, lags_s)) is not None:
        mean, deviation = seen
        growth = max(mean, 0) + (min(deviation, growth) if decisions.are_reliable else growth)
    return channel.with_more_error(-2 * np.expm1(-growth * lags_s**2 / 2))


def _growth(decisions: Decisions, lags_s: Floats) -> tuple[float, float] | None:
    """The slope of the error power over t², by weighted least squares, and its deviation.

    The decisions show only the change along the channel's own direction over the antennas. The rest is unexplained.
    """
    weights = decisions.weights.sum(axis=1)
    if np.count_nonzero(weights) < 3:
        return None
    errors = np.vecdot(decisions.weights, decisions.error_powers) / (weights + TINY) + decisions.unexplained
    errors, counts = np.minimum(errors, _LOST), decisions.is_data.sum(axis=1)
    centred = lags_s**2 - counts @ lags_s**2 / counts.sum()
    slopes = counts * centred / (counts @ centred**2 + TINY)
    return float(slopes @ errors), float(np.linalg.norm(slopes * errors / np.sqrt(np.maximum(counts, 1))))


def with_lost_pilots(channel: ChannelModel, is_lost: Booleans, lags_s: Floats) -> ChannelModel:
    """With the error of predicting the channel from one pilot symbol, where an antenna has lost others.

    Args:
        is_lost: [antennas, pilot symbols, subcarriers]. A loss on all antennas is in the channel's error already.
        lags_s: [symbols, pilot symbols].
    """
    is_lost, errors = is_lost & ~is_lost.all(axis=0), 1 - abs(channel.doppler.covariance(lags_s)) ** 2
    shares = np.zeros((len(is_lost), len(lags_s)))
    for antenna, own in enumerate(is_lost):
        least = np.where(own[:, own.any(axis=0)], 1, errors[..., None]).min(axis=1)
        shares[antenna] = least.sum(axis=1) / own.shape[1]
    return channel.with_more_error(shares if len(shares) == len(channel.spectra) else shares.max(axis=0))


def with_step_placed(channel: ChannelModel, reference: Reference, decisions: Decisions | None) -> ChannelModel:
    """A timing step lies somewhere between two pilot symbols: where the data fits best, if it can be decided.

    Otherwise each symbol between them gets the error of lying on the wrong side, times the chance of that.
    """
    timing, times_s, (before, after) = channel.timing, reference.times_s, channel.timing.step_between
    turns = np.exp(2j * np.pi * timing.step_s * reference.spacing_hz * reference.subcarriers)
    symbols, is_later = np.arange(len(times_s)), times_s >= timing.step_at_s
    if decisions is not None:
        as_earlier = decisions.times(np.where(is_later[:, None], turns.conj(), 1))
        lead = as_earlier.times(turns).misfit(axis=1) - as_earlier.misfit(axis=1)
        first = before + 1 + int(np.append(0, np.cumsum(lead[before + 1 : after])).argmax())
        if as_earlier.times(np.where(symbols[:, None] >= first, turns, 1)).are_reliable:
            placed = timing._replace(step_at_s=float(times_s[first]), step_between=(first - 1, first))
            return channel.with_timing(placed, times_s)
    chances = np.clip((symbols - before) / (after - before), 0, 1)
    change = np.mean(abs(turns[reference.is_allocated] - 1) ** 2)
    return channel.with_more_error(np.where(is_later, 1 - chances, chances) * change)
