"""A start for the passes where the pilots couple the modes in time, as staggered ones do.

Split naively, each mode would hold an image of the others. At a high SNR an estimator would spend dozens of paths on
that image's skirts. So the modes are first told apart for a profile that fills the window.
"""

import numpy as np

from app.numerics.delay.profile import PowerDelayProfile
from app.numerics.linear.wiener import SmoothProfile
from app.numerics.types import Complexes, Floats
from app.receiver.joint.family_fit import Isolated
from app.receiver.joint.solver import Taps, Weighting, solve_jointly
from app.receiver.ports.families import Family
from app.receiver.time.basis import TimeModes

_MOST_TAPS = 400


def decoupled(
    families: list[Family], isolated: list[Isolated], modes: list[TimeModes], values: Complexes, variance: Floats
) -> list[Isolated]:
    """From [antennas, elements] values with an [antennas] noise variance. The modes are on the pilot symbols."""
    deviations, all_taps = np.sqrt(variance)[:, None, None, None], []
    starts: list[Complexes] = []
    for family, own, (basis, shares) in zip(families, isolated, modes, strict=True):
        grid, start = family.grid, own.by_mode(family, basis) / deviations
        delays_s, powers = SmoothProfile(*grid.window_s).taps(1 / grid.resolution_s)
        if len(powers) > _MOST_TAPS:
            return isolated
        energy = np.mean(abs(start[:, :, 0]) ** 2) * family.energies.sum(axis=(1, 2)).mean()
        delays = np.clip(grid.to_cells(delays_s), grid.earliest, grid.latest)
        all_taps.append(Taps(family, basis, shares, PowerDelayProfile(delays, (energy + 1) * powers / powers.sum(), 0)))
        starts.append(start)
    solution = solve_jointly(all_taps, starts, values / deviations[:, 0, 0], Weighting())
    residual = solution.residual * deviations[:, 0, 0]
    each = zip(all_taps, solution.spectra, strict=True)
    return [Isolated(taps.basis @ spectra * deviations, taps.family.matched(residual)) for taps, spectra in each]
