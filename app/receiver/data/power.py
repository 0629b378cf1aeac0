"""How loud the data is against the pilots. An error in that is an error in the whole response's size."""

import numpy as np

from app.numerics.floors import TINY
from app.numerics.types import Floats, Integers
from app.phy.signals.mapping import MappedSignal
from app.receiver.data.decisions import Decisions

_LEAST_BOOST = 1.5
_SURE_SIGMAS, _NEAR_DB = 4.5, 0.5
_LEAST_GAIN_DB = 0.25  # Less would leave an EVM under -30 dB.
_GOOD_MISFIT, _BETTER = 2.0, 0.5


def excess_by_decisions_db(decisions: Decisions) -> float:
    """The data's gain, if dividing that out is what makes it fit its constellation; else 0."""
    weights = decisions.weights / (1 + decisions.weights)
    power = np.sum(weights * abs(decisions.data) ** 2 - (1 - weights) * decisions.is_data) / (weights.sum() + TINY)
    if not power > 0:
        return 0.0
    gain = np.sqrt(power)
    points = decisions.times(1 / gain).points
    gain = np.vdot(points * decisions.weights, decisions.data).real / np.vdot(points * decisions.weights, points).real
    gain_db, scaled = float(20 * np.log10(gain)), decisions.times(1 / gain)
    fits = scaled.are_reliable and scaled.misfit() * gain**2 < min(_GOOD_MISFIT, _BETTER * decisions.misfit())
    return gain_db if fits and abs(gain_db) > _LEAST_GAIN_DB else 0.0


def excess_without_boost_db(signal: MappedSignal, powers: Floats, columns: Integers, noise_variance: float) -> float:
    """The boost that the signal gives its pilots, if the symbols' powers show that they lack just that; else 0.

    A boost makes up for the elements that a pilot symbol leaves empty, so all symbols are as loud, whoever else
    sends. Without it, pilot symbols are quieter than those beside them.

    Args:
        powers: [symbols, columns] as received, summed over some antennas, as `noise_variance` is.
    """
    reference, boost = signal.reference, signal.amplitude**2
    pilot_symbols = reference.pilot_symbols.tolist()
    beside = {symbol + step for symbol in pilot_symbols for step in (-1, 1)}.difference(pilot_symbols)
    data_symbols = [each for each in beside if 0 <= each < len(powers) and reference.is_data[each, columns[0]]]
    if boost < _LEAST_BOOST or not data_symbols:
        return 0.0
    on_pilots, on_data = powers[pilot_symbols], powers[data_symbols]
    gap = on_data.mean() - on_pilots.mean()
    deviation = np.sqrt(sum(np.vdot(each, each) / each.size**2 for each in (on_pilots, on_data)) / 2)
    if not gap > _SURE_SIGMAS * deviation:
        return 0.0
    expected = (on_data.mean() - noise_variance) * np.mean(reference.values[0][:, columns] != 0) * (boost - 1)
    is_near = abs(gap - expected) < 2 * deviation + expected * (10 ** (_NEAR_DB / 10) - 1)
    return float(10 * np.log10(boost)) if is_near else 0.0
