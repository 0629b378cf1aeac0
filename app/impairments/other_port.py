"""Another port on a frame's pilots. In a slot, the signal gives the other ports' covers, and they are estimated too.

An orthogonal cover code (OCC) or a cyclic shift only delays a port's channel, by a set share of the range within which
the pilots tell delays apart. So another port shows as a cluster that starts that much later, and with the same delays
if it has the same transmitter.
"""

from dataclasses import dataclass, replace

import numpy as np

from app.impairments.protocol import Fit, Impairment, is_noiseless
from app.impairments.scoring.hypothesis import Hypothesis
from app.impairments.scoring.robust_fit import most_robust_paths, path_penalty
from app.notices import Notice
from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.synthesis import response
from app.numerics.sparse.paths import find_paths
from app.numerics.sparse.window import EARLY_SHARE, STRONG_SHARE, Cluster, sure_paths, window_around
from app.numerics.types import Booleans, Complexes
from app.signal_model.pilots import Pilots, SinglePort

_NEAR_A_PORT = 0.75  # Of the shift between ports, for the paths' span;
_SPREAD_OF_TWO_PORTS = 0.25  # and for the rms delay spread, which two ports 10 dB apart make 0.29.
_LEAST_PORT_ENERGY = 100.0  # In noise variances. Less does no harm, and may be a true path on a near alias.
_ALIGNED = 1 / 8  # Of the shift between ports: how exactly another must start.
_FARTHEST_ECHO = 2.0  # In widths of the standard's window. An echo that late would have spoilt the symbol.
_TWIN_SAMPLES, _TWIN_SHARE = 0.15, 0.7  # Paths that near are one, and so much of both clusters' power must be in twins.
_FEWEST_TWIN_PILOTS = 32  # With fewer, true paths are too often half the range apart.


@dataclass(frozen=True)
class OtherPort(Impairment):
    signal: Complexes  # [antennas, elements]
    single: SinglePort  # With a window that stops short of it.
    power_share: float
    start_s: float

    @staticmethod
    def detect(fit: Fit) -> bool:
        """Energy outside the window, or a cluster inside it that the fit has taken for echoes."""
        single, test = fit.pilots.pattern.single, fit.residual_test
        if single is None:
            return False
        if test.outside_delay_s is not None or test.flags.is_at_edge:
            return True
        grid, (estimate,) = single.grid, fit.estimates
        shift_s = grid.range_s / (single.port_shifts or 2)
        if single.is_window_fixed or grid.window_s[1] - grid.window_s[0] < _NEAR_A_PORT * shift_s:
            return False
        toa_s, statistics = estimate.paths.toa_s[0], estimate.delay_statistics
        if len(toa_s):
            if toa_s[-1] - toa_s[0] < _NEAR_A_PORT * shift_s or is_noiseless(fit):
                return False
            energies = grid.pilots * np.nansum(abs(estimate.paths.amplitudes) ** 2 / test.floor[:, None], axis=0)
            paths = Cluster(toa_s, energies + 1e-9).only(~np.isnan(toa_s))
        elif statistics and (statistics.rms_delay_spread_s > _SPREAD_OF_TWO_PORTS * shift_s).any():
            paths = Cluster.of(find_paths(grid, fit.pilots.values, None, most_robust_paths(grid)))
        else:
            return False
        return bool(_of_other_ports(paths, single).any())

    @classmethod
    def fit(cls, hypothesis: Hypothesis) -> Hypothesis | None:
        single = hypothesis.pilots.pattern.single
        assert single is not None
        rows, (robust,) = hypothesis.on_rows
        model, window_s = robust.model, single.grid.window_s
        paths, is_sure = Cluster.of(model), sure_paths(model)
        is_foreign = _of_other_ports(paths, single, is_sure)
        own = paths.only(is_sure & ~is_foreign)
        if single.is_window_fixed:
            is_foreign &= paths.delays_s != np.clip(paths.delays_s, *window_s)
        else:
            window_s = window_around(own, paths.delays_s[is_foreign & is_sure], single.grid, single.widest_window_s)
        if not is_foreign.any():
            return None
        holds_own = bool((own.delays_s == np.clip(own.delays_s, *window_s)).all())
        foreign, grid = paths.only(is_foreign), model.grid
        signal = response(grid, model.fit.delays[is_foreign], model.fit.amplitudes[is_foreign], grid.subcarriers)
        return hypothesis.assuming(
            cls(
                penalty=len(foreign.delays_s) * path_penalty(grid),
                signal=rows.noise.colour(signal),
                single=single.with_window(window_s)._replace(is_window_fixed=True, is_outside_explained=holds_own),
                power_share=foreign.energies.sum() / paths.energies.sum(),
                start_s=foreign.start_s,
            )
        )

    def undo(self, pilots: Pilots) -> Pilots:
        return pilots._replace(pattern=replace(pilots.pattern, single=self.single), values=pilots.values - self.signal)

    def warning(self, pilots: Pilots) -> Notice:
        return Notice(
            "other_port",
            f"Another port shares these pilots: it has {100 * self.power_share:.0f} % of the power, and shows from "
            f"{self.start_s:.4g} s. It was taken out, so do not widen delay_window_s to reach it, unless it is an "
            "echo. For every port's channel, send the slot to /estimate/slot.",
        )


def _are_twins(own: Cluster, other: Cluster, grid: DelayGrid, fewest_pairs: int) -> bool:
    """With the other's delays less the ports' shift."""
    delay_std = np.add.outer(1 / own.energies, 1 / other.energies) ** 0.5
    is_pair = abs(np.subtract.outer(own.delays_s, other.delays_s)) < (_TWIN_SAMPLES + delay_std) * grid.resolution_s
    shares = own.energies @ is_pair.any(1) / own.energies.sum(), other.energies @ is_pair.any(0) / other.energies.sum()
    return min(shares) > _TWIN_SHARE and grid.pilots >= _FEWEST_TWIN_PILOTS and is_pair.any(0).sum() >= fewest_pairs


def _of_other_ports(paths: Cluster, single: SinglePort, is_sure: Booleans | bool = True) -> Booleans:
    """[paths] which belong to another port. Only the sure ones may mark this port's place.

    Where the layout knows of no other ports, a cover code of two chips is still looked for.
    """
    grid, port_shifts, usual_width_s = single.grid, single.port_shifts, single.usual_width_s
    is_foreign = np.zeros(len(paths.delays_s), bool)
    if paths.energies.sum() < _LEAST_PORT_ENERGY:
        return is_foreign
    shift_s, farthest_s = grid.range_s / (port_shifts or 2), _FARTHEST_ECHO * usual_width_s
    outside_s = abs(paths.delays_s - np.clip(paths.delays_s, *grid.window_s))
    is_inside = (outside_s == 0) & is_sure
    nearest_s = outside_s[paths.energies >= STRONG_SHARE * paths.energies.max()].min()
    expected = paths.only(is_inside if is_inside.any() else outside_s <= nearest_s + shift_s / 2)
    start_s = expected.start_s
    if port_shifts and not is_inside.any():
        from_half_s = abs(start_s % grid.range_s - grid.range_s / 2)
        if nearest_s > farthest_s - usual_width_s / 2 or from_half_s < usual_width_s / 4:
            return ~is_foreign  # This port is silent.

    lags_s = (paths.delays_s - start_s + EARLY_SHARE * shift_s) % grid.range_s - EARLY_SHARE * shift_s
    places = np.floor(lags_s / shift_s + EARLY_SHARE).astype(int)
    own = Cluster(lags_s, paths.energies).only(places == 0)
    for place in np.unique(places[places > 0]):
        is_here = places == place
        other = Cluster(lags_s - place * shift_s, paths.energies).only(is_here)
        if other.energies.sum() < _LEAST_PORT_ENERGY:
            continue
        lag_s = other.start_s + place * shift_s
        is_far = port_shifts > 0 and min(lag_s, grid.range_s - lag_s) > farthest_s
        is_aligned = (
            abs(other.start_s) < _ALIGNED * shift_s and other.energies.sum() > STRONG_SHARE * own.energies.sum()
        )
        # Inside the window it may well be an echo, and only a likeness that is no accident says otherwise.
        is_unexpected = not is_inside[is_here].any()
        are_twins = _are_twins(own, other, grid, 1 if port_shifts or is_unexpected else 2)
        is_foreign[is_here] = is_far or (is_aligned and is_unexpected) or are_twins
    return is_foreign
