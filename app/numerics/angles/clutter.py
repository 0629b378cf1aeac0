"""Energy that is no plane wave, as noise that is white over the antennas and coloured over delay.

Errors of the elements turn a share of every wave into it, at that wave's delay. Echoes too dense to part add more. Its
covariance over the pilots is C = floor I + T diag(powers) Tᴴ, in unit noise, where T holds the vectors of some taps.
"""

from typing import NamedTuple

import numpy as np

from app.numerics.delay.correlation import Tables, grams, project
from app.numerics.diffuse.evidence import tap_covariance
from app.numerics.types import Complexes, Floats

Grams = tuple[Complexes, Complexes, Complexes]
"""Aᴴ A, Aᴴ D and Dᴴ D."""

_REACH_SAMPLES = 1.5  # From a path to its farthest tap.
_MOST_PATHS = 10  # That get taps. It bounds the time.
# Of the clutter nearby, on every tap. Without it the fit would lean on detail finer than a sample, which a radio's
# filters spoil.
_LOADING = 0.05
_FLOOR = 0.003  # Of the highest clutter, at every delay. Without it the fit leans on faint tails, where noise rules.
_NO_POWER = 1e-9
CLUTTER_MARGIN = 2.0
"""On a variance. Errors of phase alone move a direction twice as much as circular noise of their power."""


class Clutter(NamedTuple):
    delays: Floats  # [taps]
    covariance: Complexes  # (Tᴴ T + floor diag(powers)⁻¹)⁻¹, so that C⁻¹ = (I - T covariance Tᴴ) / floor.
    floor: float

    @staticmethod
    def of(tables: Tables, cells: Floats, levels: Floats) -> "Clutter":
        """From the [cells] energy that it gives each row of a matched filter, in noise variances."""
        nearby = np.where(abs(cells[:, None] - cells) <= 2 * _REACH_SAMPLES * tables.sample, levels, 0).max(axis=1)
        # Squaring takes out most of the matched filter's own width.
        powers = levels**2 / (nearby + _NO_POWER) + _LOADING * nearby + _NO_POWER
        floor = 1 + _FLOOR * levels.max()
        return Clutter(cells, tap_covariance(grams(tables, cells)[0], powers / floor), floor)


def tap_cells(tables: Tables, delays: Floats, energies: Floats) -> Floats:
    """The cells about the strongest of these paths."""
    reach, centres = round(_REACH_SAMPLES * tables.sample), delays[np.argsort(-energies)[:_MOST_PATHS]].round()
    return np.unique((centres[:, None] + np.arange(-reach, reach + 1)).clip(tables.earliest, tables.latest))


def inner_products(tables: Tables, delays: Floats, clutter: Clutter | None) -> tuple[Grams, Complexes, Complexes]:
    """As `grams` and `project`, with C⁻¹ between the two vectors."""
    if clutter is None:
        return grams(tables, delays), *project(tables, delays)
    both, own, taps = np.concatenate([delays, clutter.delays]), slice(len(delays)), slice(len(delays), None)
    (gram, cross, curvature), (values, derivatives) = grams(tables, both), project(tables, both)
    of_values, of_slopes = (each[taps, own].conj().T @ clutter.covariance for each in (gram, cross))

    def whitened(products: Complexes, left: Complexes, right: Complexes) -> Complexes:
        return (products - left @ right) / clutter.floor

    return (
        (
            whitened(gram[own, own], of_values, gram[taps, own]),
            whitened(cross[own, own], of_values, cross[taps, own]),
            whitened(curvature[own, own], of_slopes, cross[taps, own]),
        ),
        whitened(values[own], of_values, values[taps]),
        whitened(derivatives[own], of_slopes, values[taps]),
    )
