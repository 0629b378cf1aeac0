"""What changes between two pilot symbols, with no model of the channel: its delay, and each port's phase.

With y and y' the same subcarriers in both, each row is taken as y' = α y exp(-jω d) + u. The innovation u is noise
and fading. Fading is not white, so a score Im Σ conj(a) u is given the sandwich variance ½ Σ |A|² |U|², summed over
delay. Few paths leave that few degrees of freedom, so every test on it is Student's.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import stdtrit

from app.numerics.delay.noise import peak_threshold
from app.numerics.floors import TINY
from app.numerics.types import Complexes, Floats
from app.receiver.ports.families import Family

_MOST_VALUES, _MOST_ANTENNAS = 4096, 8  # Of one symbol. More would cost time, and find only what does no harm.
_FEWEST_PILOTS = 6
_NEWTON_STEPS = 3
_FALSE_RATE = 1e-4
_CLEAR_PEAK = (
    2.0  # Times the threshold of detection. Nearer to it, a delay's error has far longer tails than its bound.
)
_LEAKAGE = 1.5  # On a variance. A path between two bins makes their terms add up in phase.
_ROUNDING = 1e-12  # Of a row's power.


class Measured(NamedTuple):
    value: float
    variance: float
    dof: float  # Of that variance.

    @property
    def is_sure(self) -> bool:
        """Whether it differs from zero."""
        return self.value**2 > stdtrit(max(self.dof, 1), _FALSE_RATE / 2) ** 2 * self.variance


class Change(NamedTuple):
    earlier: int  # Among the pilot symbols.
    later: int
    delay_s: Measured
    phases_rad: dict[int, Measured]  # By port.


def changes_of(family: Family, separated: Complexes, noise_variance: Floats) -> list[Change]:
    """From each instant to the next on the same subcarriers, of [antennas, ports, pilot symbols, pilots] values."""
    instants, ports = family.instants[0], len(family.ports)
    if len(instants) < 2:
        return []
    antennas = int(np.clip(_MOST_VALUES // (ports * family.grid.pilots), 1, _MOST_ANTENNAS))
    first = separated[:, 0, instants[0][0]]
    loudest = np.argsort(-np.vecdot(first, first).real / noise_variance)[:antennas]
    values = separated[loudest] / np.sqrt(noise_variance[loudest])[:, None, None, None]
    is_sent = [family.energies[:, list(each)].sum(axis=1) > 0 for each in instants]
    changes = []
    for index, earlier in enumerate(instants):
        for later, is_sent_later in zip(instants[index + 1 :], is_sent[index + 1 :], strict=True):
            is_shared = is_sent[index] & is_sent_later
            if is_shared.sum(axis=1).min() >= max(_FEWEST_PILOTS, is_sent[index][0].sum() / 2):
                before, after = (values[:, :, list(each)].sum(axis=2) * is_shared for each in (earlier, later))
                if (rough_s := _rough_delay_s(family, before.conj() * after)) is not None:
                    changes.append(
                        Change(earlier[0], later[0], *_change(family, before, after, is_shared.mean(), rough_s))
                    )
                break
    return changes


def _change(
    family: Family, before: Complexes, after: Complexes, fill: float, delay_s: float
) -> tuple[Measured, dict[int, Measured]]:
    """Of [antennas, ports, pilots] values, of which the share `fill` is not zero, from a rough delay."""
    grid, products = family.grid, before.conj() * after
    radians_per_s = 2 * np.pi * grid.spacing_hz * (grid.subcarriers - grid.centre_subcarrier)
    powers = np.array([np.ones(grid.pilots), radians_per_s, radians_per_s * radians_per_s])
    for _ in range(_NEWTON_STEPS):  # Towards the maximum of Σ |c|, with c = Σ conj(y) y' exp(jω d) on each row.
        turns = np.exp(1j * radians_per_s * delay_s)
        sums, first, second = np.moveaxis(products @ (powers * turns).T, 2, 0)
        sizes = abs(sums) + TINY
        centres = (first * sums.conj()).real / sizes / sizes
        curvature = max(float(np.sum((second * sums.conj()).real / sizes - sizes * centres**2)), TINY)
        gradient = -float(np.sum((first * sums.conj()).imag / sizes))
        step_s = min(max(gradient / curvature, -grid.cell_s), grid.cell_s)
        delay_s += step_s
        if abs(step_s) < grid.cell_s / 20:
            break
    aligned, energies = after * np.exp(1j * radians_per_s * delay_s), np.vecdot(before, before).real + TINY
    sums = np.vecdot(before, aligned)
    stacked = np.array([before, (radians_per_s - centres[..., None]) * before, aligned])
    earlier, slopes, later = fft.fft(stacked, norm="ortho", overwrite_x=True)
    floor = _ROUNDING * energies[..., None]

    def measured(value: float, terms: Floats, information: float) -> Measured:
        total = float(terms.sum()) + TINY
        dof = 2 * fill / (float(np.sum((terms / total) ** 2)) + TINY) - 1
        return Measured(value, min(_LEAKAGE * total / (2 * fill) / (information**2 + TINY), 1 / TINY), dof)

    innovations = abs(later - (sums / energies)[..., None] * earlier) ** 2 + floor
    delay = measured(delay_s, abs(slopes) ** 2 * innovations, curvature)
    by_port = sums.sum(axis=0)
    innovations = abs(later - (by_port / energies.sum(axis=0))[:, None] * earlier) ** 2 + floor
    terms = (abs(earlier) ** 2 * innovations).swapaxes(0, 1)
    each = zip(family.ports, by_port, terms, strict=True)
    return delay, {port: measured(float(np.angle(total)), own, float(abs(total))) for port, total, own in each}


def _rough_delay_s(family: Family, products: Complexes) -> float | None:
    """The peak of the rows' cross-correlation, within a quarter of the window either way. None if noise hides it."""
    grid, largest = family.grid, float(abs(products).max()) + TINY
    padded = np.zeros((*products.shape[:2], grid.fft_size), np.complex64)
    padded[..., grid.lattice] = products / largest
    lags = np.arange(-(grid.cells // 4), grid.cells // 4 + 1)
    sizes = abs(fft.ifft(padded, norm="forward", overwrite_x=True)[..., lags]).reshape(-1, len(lags))
    best = sizes.sum(axis=0).argmax()
    energy = float(sizes[:, best] @ sizes[:, best]) * largest**2 / np.count_nonzero(family.energies[0].any(axis=0))
    is_clear = energy > _CLEAR_PEAK * peak_threshold(len(sizes), float(len(lags)), _FALSE_RATE)
    return float(lags[best] * grid.cell_s) if is_clear else None
