"""A stand-in for pilots that one antenna has lost, from its other pilot symbols.

It has no weight in the solution. But ports, offset and Doppler are first found without weights, and zeros would pass
for a fast fade.
"""

import numpy as np

from app.numerics.floors import TINY
from app.signal_model.pilots import Pilots


def with_losses_bridged(pilots: Pilots) -> Pilots:
    """With `expected` values: the nearest symbol's that has the same covers, turned as all other values are."""
    pattern = pilots.pattern
    if pilots.expected is not None or pilots.noise.weights.all():
        return pilots
    values = pilots.values.reshape(len(pilots.values), *pattern.covers.shape[1:])
    is_kept = np.broadcast_to(pilots.noise.weights > 0, pilots.values.shape).reshape(values.shape)
    expected, is_open = values.copy(), ~is_kept
    for symbol in np.flatnonzero(is_open.any(axis=(0, 2))):
        for other in np.argsort(abs(pattern.times_s - pattern.times_s[symbol]))[1:]:
            is_alike = (pattern.covers[:, symbol] == pattern.covers[:, other]).all(axis=0)
            is_given = is_kept[:, other] & is_alike
            turn = np.vdot(values[:, other] * is_given, values[:, symbol])
            is_bridged = is_open[:, symbol] & is_given
            expected[:, symbol][is_bridged] = values[:, other][is_bridged] * (turn / (abs(turn) + TINY))
            is_open[:, symbol] &= ~is_bridged
    is_mostly_bridged = np.count_nonzero(is_open) < np.count_nonzero(~is_kept) / 2
    return pilots._replace(expected=expected.reshape(pilots.values.shape)) if is_mostly_bridged else pilots
