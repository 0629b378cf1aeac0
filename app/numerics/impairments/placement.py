"""Which paths are this port's own, and a window that holds them.

A cover code or a cyclic shift only delays a port's channel, by a set share of the range R within which the pilots tell
delays apart. So another port shows as a cluster that starts that much later, and with the same delays if it has the
same transmitter.
"""

from typing import NamedTuple

import numpy as np

from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.noise import sure_level
from app.numerics.sparse.paths import WRAPPED_SHARE, PathModel
from app.numerics.types import Booleans, Floats

_STRONG = 0.1  # Of a cluster's strongest path, or of the port's own power.
_LEAST_PORT_ENERGY = 100.0  # In noise variances. Less does no harm, and may be a true path on a near alias.
_LEAD, _ALIGNED = 1 / 4, 1 / 8  # Of the shift between ports: how early another may start, and how exactly.
_FARTHEST_ECHO = 2.0  # In widths of the standard's window. An echo that late would have spoilt the symbol.
_TWIN_SAMPLES, _TWIN_SHARE = 0.15, 0.7  # Paths that near are one, and so much of both clusters' power must be in twins.
_FEWEST_TWIN_PILOTS = 32  # With fewer, true paths are too often half the range apart.
_EMPTY_MIDDLE = 0.75  # Of the range. Paths that fill more are a long channel, and not a cluster cut in two.
_MARGIN, _LEAST_MARGIN_SAMPLES = 1 / 8, 2.0  # Around the paths, for those too weak to be found.


class Cluster(NamedTuple):
    delays_s: Floats  # [paths]
    energies: Floats  # [paths], in noise variances.

    @staticmethod
    def of(model: PathModel) -> "Cluster":
        return Cluster(model.delays_s, abs(model.fit.amplitudes) ** 2 @ (model.grid.pilots / model.noise_variance))

    def only(self, is_kept: Booleans) -> "Cluster":
        return Cluster(self.delays_s[is_kept], self.energies[is_kept])

    @property
    def start_s(self) -> float:
        return float(self.delays_s[self.energies >= _STRONG * self.energies.max()].min())


def sure_paths(model: PathModel) -> Booleans:
    """[paths] those that are no bumps in the noise."""
    return Cluster.of(model).energies > sure_level(model.tables)


def _are_twins(own: Cluster, other: Cluster, grid: DelayGrid, fewest_pairs: int) -> bool:
    """With the other's delays less the ports' shift."""
    doubt = np.add.outer(1 / own.energies, 1 / other.energies) ** 0.5
    is_pair = abs(np.subtract.outer(own.delays_s, other.delays_s)) < (_TWIN_SAMPLES + doubt) * grid.resolution_s
    shares = own.energies @ is_pair.any(1) / own.energies.sum(), other.energies @ is_pair.any(0) / other.energies.sum()
    return min(shares) > _TWIN_SHARE and grid.pilots >= _FEWEST_TWIN_PILOTS and is_pair.any(0).sum() >= fewest_pairs


def of_other_ports(
    paths: Cluster, grid: DelayGrid, port_shifts: int, usual_width_s: float, is_sure: Booleans | bool = True
) -> Booleans:
    """[paths] which belong to another port.

    Args:
        grid: With the window in which this port is expected.
        port_shifts: As in `Comb`. With none known, a cover code of two chips is still looked for.
        usual_width_s: Of the standard's window.
        is_sure: [paths] which may mark this port's place.
    """
    is_foreign = np.zeros(len(paths.delays_s), bool)
    if paths.energies.sum() < _LEAST_PORT_ENERGY:
        return is_foreign
    shift_s, farthest_s = grid.range_s / (port_shifts or 2), _FARTHEST_ECHO * usual_width_s
    outside_s = abs(paths.delays_s - np.clip(paths.delays_s, *grid.window_s))
    is_inside = (outside_s == 0) & is_sure
    nearest_s = outside_s[paths.energies >= _STRONG * paths.energies.max()].min()
    expected = paths.only(is_inside if is_inside.any() else outside_s <= nearest_s + shift_s / 2)
    start_s = expected.start_s
    if port_shifts and not is_inside.any():
        from_half_s = abs(start_s % grid.range_s - grid.range_s / 2)
        if nearest_s > farthest_s - usual_width_s / 2 or from_half_s < usual_width_s / 4:
            return ~is_foreign  # This port is silent.

    lags_s = (paths.delays_s - start_s + _LEAD * shift_s) % grid.range_s - _LEAD * shift_s
    places = np.floor(lags_s / shift_s + _LEAD).astype(int)
    own = Cluster(lags_s, paths.energies).only(places == 0)
    for place in np.unique(places[places > 0]):
        is_here = places == place
        other = Cluster(lags_s - place * shift_s, paths.energies).only(is_here)
        if other.energies.sum() < _LEAST_PORT_ENERGY:
            continue
        lag_s = other.start_s + place * shift_s
        is_far = port_shifts > 0 and min(lag_s, grid.range_s - lag_s) > farthest_s
        is_aligned = abs(other.start_s) < _ALIGNED * shift_s and other.energies.sum() > _STRONG * own.energies.sum()
        # Inside the window it may well be an echo, and only a likeness that is no accident says otherwise.
        is_unexpected = not is_inside[is_here].any()
        are_twins = _are_twins(own, other, grid, 1 if port_shifts or is_unexpected else 2)
        is_foreign[is_here] = is_far or (is_aligned and is_unexpected) or are_twins
    return is_foreign


def _unwrapped(paths: Cluster, range_s: float) -> Cluster:
    """A cluster that the ends of the range cut in two is joined, on the side of its strongest path."""
    ascending_s = np.sort(paths.delays_s)
    gaps_s = np.diff(ascending_s)
    if range_s - gaps_s.sum() > WRAPPED_SHARE * range_s or gaps_s.max() < _EMPTY_MIDDLE * range_s:
        return paths
    is_late = paths.delays_s > ascending_s[gaps_s.argmax()]
    return paths._replace(delays_s=paths.delays_s + range_s * (int(is_late[paths.energies.argmax()]) - is_late))


def window_around(paths: Cluster, foreign_s: Floats, grid: DelayGrid, widest_s: float) -> tuple[float, float]:
    """The grid's window, moved or grown no more than it must to hold the paths, and cut short of other ports."""
    if not len(paths.delays_s):
        return grid.window_s
    (earliest_s, latest_s), paths = grid.window_s, _unwrapped(paths, grid.range_s)
    first_s = last_s = paths.delays_s[paths.energies.argmax()]
    for delay_s in paths.delays_s[np.argsort(-paths.energies)]:
        if max(last_s, delay_s) - min(first_s, delay_s) < widest_s:
            first_s, last_s = min(first_s, delay_s), max(last_s, delay_s)
    width_s = latest_s - earliest_s
    if first_s < earliest_s or last_s > latest_s:
        margin_s = min(
            max(_MARGIN * width_s, _LEAST_MARGIN_SAMPLES * grid.resolution_s), (widest_s - last_s + first_s) / 2
        )
        width_s = max(width_s, last_s - first_s + 2 * margin_s)
        earliest_s = min(max(earliest_s, last_s + margin_s - width_s), first_s - margin_s)
        latest_s = earliest_s + width_s
    if len(foreign_s):
        after_s, before_s = ((foreign_s - last_s) % grid.range_s).min(), ((first_s - foreign_s) % grid.range_s).min()
        earliest_s = max(earliest_s, first_s - (1 - _LEAD) * before_s)
        latest_s = min(latest_s, last_s + (1 - _LEAD) * after_s)
    return float(earliest_s), float(latest_s)
