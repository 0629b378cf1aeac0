"""A frequency offset that the pilots cannot show, from the turning of the data's constellation.

The fourth power of any square constellation has a negative mean. So with an offset f left in the data, each symbol's
z = -Σ x⁴ turns as exp(8jπ f t), and S(f) = Re Σ z exp(-8jπ f t) peaks at f (Viterbi and Viterbi's estimator).
"""

from collections.abc import Sequence

import numpy as np

from app.numerics.floors import TINY
from app.numerics.types import Complexes, Floats
from app.receiver.data.decisions import Decisions
from app.receiver.time.doppler import FARTHEST_OFFSET, NEAR_THE_RANGE
from app.signal_model.channel import ChannelModel
from app.signal_model.doppler import KnownOffset

_SURE_SIGMAS = 4.5
_OFFSETS_IN_A_LOBE, _REFINEMENTS = 16, 2
_NOISE_OF_FOURTH_POWER = [24, 96, 72, 16, 1]  # E|(x + w)⁴|² as a polynomial in the variance of w, for |x| = 1.


def offset_from_data(
    ports: Sequence[Decisions], channel: ChannelModel, lags_s: Floats, pilot_count: int
) -> KnownOffset | None:
    """Of one transmitter. None if the data adds nothing to what its pilots show.

    Args:
        channel: Of one of its ports.
        lags_s: [symbols] after the middle of its pilot symbols.
        pilot_count: Of all its ports, on one antenna.
    """
    sums, variance = np.zeros(len(lags_s), complex), TINY
    for each in ports:
        noise = 1 / np.maximum(each.weights, 1e-6)
        terms = -(each.data**4) / np.polyval(_NOISE_OF_FOURTH_POWER, noise)
        sums, variance = sums + terms.sum(axis=1), variance + np.vdot(terms, terms).real / 2
    if np.isnan(channel.doppler.offset_hz):
        return _offset(ports, sums / np.sqrt(variance), lags_s, pilot_count)
    return _alias(sums / np.sqrt(variance), lags_s, channel)


def _scores(sums: Complexes, lags_s: Floats, offsets_hz: Floats) -> Floats:
    """[offsets] S, in its deviations."""
    return (np.exp(-8j * np.pi * np.outer(offsets_hz, lags_s)) @ sums).real


def _alias(sums: Complexes, lags_s: Floats, channel: ChannelModel) -> KnownOffset | None:
    """Among the offsets that the pilot symbols take for the same."""
    doppler, farthest_hz = channel.doppler, FARTHEST_OFFSET * channel.grid.spacing_hz
    step_hz = 2 * doppler.offset_range_hz
    steps_hz = step_hz * np.arange(-(count := int(farthest_hz / step_hz) + 1), count + 1)
    steps_hz = steps_hz[(abs(doppler.offset_hz + steps_hz) < farthest_hz) | (steps_hz == 0)]
    steps_hz = steps_hz[np.argsort(abs(doppler.offset_hz + steps_hz))]
    scores = _scores(sums, lags_s, steps_hz)
    # A quarter turn in each symbol leaves the constellation as it is. Of such twins, the smaller offset is taken.
    best = int(np.argmax(scores > scores.max() - 1))
    if steps_hz[best]:
        is_news = scores[best] - scores[steps_hz == 0][0] > _SURE_SIGMAS
    else:
        is_news = abs(doppler.offset_hz) > NEAR_THE_RANGE * doppler.offset_range_hz
    if not (is_news and scores[best] > _SURE_SIGMAS):
        return None
    return KnownOffset(doppler.offset_hz + float(steps_hz[best]), doppler.offset_std_hz, farthest_hz)


def _offset(ports: Sequence[Decisions], sums: Complexes, lags_s: Floats, pilot_count: int) -> KnownOffset | None:
    """With the phase of the one pilot symbol as the anchor."""
    if len(lags_s) < 2:
        return None
    range_hz, step_hz = 1 / (8 * np.diff(lags_s).max()), 1 / (4 * _OFFSETS_IN_A_LOBE * abs(lags_s).max())
    tried_hz = step_hz * np.arange(-round(range_hz / step_hz), round(range_hz / step_hz) + 1)
    scores = _scores(sums, lags_s, tried_hz)
    if scores.max() < _SURE_SIGMAS:
        return None
    offset_hz, rates = float(tried_hz[scores.argmax()]), 2 * np.pi * lags_s
    counts = sum(each.is_data.sum(axis=1) for each in ports)
    mean_square_rate = float(counts @ rates**2 / np.sum(counts))
    turned = sums * np.exp(-4j * rates * offset_hz)
    offset_hz += float(turned.imag @ rates / (4 * scores.max() * mean_square_rate))
    variance = 1 / (16 * scores.max() ** 2 * mean_square_rate)
    for _ in range(_REFINEMENTS):  # The constellation's own scatter no longer counts once the data is decided.
        decided = [each.times(np.exp(-1j * rates * offset_hz)[:, None]) for each in ports]
        if not all(each.are_reliable for each in decided):
            break
        products = np.sum([np.vecdot(each.points * each.weights, each.data) for each in decided], axis=0)
        information = float(products.real @ rates**2)
        offset_hz += float(products.imag @ rates) / information
        variance = max(float(np.mean([each.misfit() for each in decided])), 1) / (2 * information)
    # The anchor's own error, as if each pilot were as noisy as a datum.
    variance *= 1 + float(counts @ rates) ** 2 / (np.sum(counts) * mean_square_rate * pilot_count)
    return KnownOffset(offset_hz, float(np.sqrt(variance)), float(range_hz))
