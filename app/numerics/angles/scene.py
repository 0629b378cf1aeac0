"""A frame's paths over delay, seen through the array: what a fit of waves leaves, and from where that comes."""

import math
from copy import copy
from functools import reduce

import numpy as np

from app.numerics.angles.aperture import GRID_STEP, MAIN_LOBE
from app.numerics.angles.clutter import Clutter, inner_products
from app.numerics.angles.looks import Looks, View, views_of
from app.numerics.angles.waves import WaveFit, Waves, refine
from app.numerics.delay.noise import FALSE_ALARM_RATE, peak_threshold
from app.numerics.sparse.paths import PathModel
from app.numerics.types import Complexes, Floats

Seen = list[Complexes]
"""For each view, [delays, looks, rows of one] inner products with a path at each delay, in unit noise."""

_LOBES_TRIED, _GRID_LOSS = 6, 0.7  # A lobe that shows this share of the best so far may still be the higher.
_SHARPENING_STEPS = 2


class Scene:
    def __init__(self, model: PathModel, looks: Looks) -> None:
        self.model, self.tables, self.beams, self.aperture = model, model.tables, looks.beams, looks.aperture
        self.given, self.precision = looks, model.tables.pilots / model.residual_test.floor
        self.views = views_of(looks, self.precision)
        self.looks, self.rows = len(looks.each), sum(view.rows.size for view in self.views)
        self.wave_dof = self.looks + self.aperture.dof / 2  # Complex unknowns of a wave, beside its delay.
        # As in Rice's formula, each further axis multiplies the crossings of a level x by √(x / π) for each radian.
        beams = len(self.aperture.grid) * (GRID_STEP * math.sqrt((12 + self.looks) / math.pi)) ** self.aperture.dof
        delays = max((self.tables.latest - self.tables.earliest) * self.tables.rms_radians, 1)
        self.level = peak_threshold(self.looks, delays * beams, FALSE_ALARM_RATE)  # That noise reaches anywhere.
        self.level_at_a_delay = peak_threshold(self.looks, beams / 2, FALSE_ALARM_RATE)
        self.clutter: Clutter | None = None

    def whitening(self, clutter: Clutter | None) -> "Scene":
        """The same frame, with the clutter counted as noise."""
        scene = copy(self)
        scene.clutter = clutter
        return scene

    def refined(self, start: Waves, tolerance: float, most_steps: int) -> WaveFit:
        return refine(self.tables, self.views, self.aperture, start, tolerance, most_steps, self.clutter)

    def overlaps(self, delays: Floats, others: Floats) -> Complexes:
        """[delays, others] aᴴ W a, for vectors of unit norm."""
        return self._unit_products(np.concatenate([delays, others]))[0][: len(delays), len(delays) :]

    def _unit_products(self, delays: Floats) -> tuple[Complexes, Complexes, Floats]:
        """[delays, delays] aᴴ W a and [delays, rows] aᴴ W y for vectors of unit norm, and the [delays] true norms."""
        (gram, _, _), values, _ = inner_products(self.tables, delays, self.clutter)
        norms = np.sqrt(abs(gram.diagonal()))
        return gram / np.outer(norms, norms), values / norms[:, None], norms

    def clutter_shares(self, delays: Floats) -> Floats:
        """[delays] of the disturbance there. The rest is noise."""
        return np.zeros(len(delays)) if self.clutter is None else 1 - self._unit_products(delays)[2] ** 2

    def seen(self, delays: Floats) -> Seen:
        """The whole frame at some delays."""
        values = self._unit_products(delays)[1]
        return [view.scaled(values) for view in self.views]

    def left(self, fit: WaveFit, delays: Floats) -> Seen:
        """What the waves leave at some delays."""
        gram, values, norms = self._unit_products(np.concatenate([delays, fit.waves.delays]))
        values, overlaps = values[: len(delays)], (gram * norms)[: len(delays), len(delays) :]
        return [
            view.scaled(values) - ((overlaps[:, None] * own.gains.T) @ own.steering[0])
            for view, own in zip(self.views, fit.views, strict=True)
        ]

    def beams_of(self, view: View, values: Complexes) -> list[Complexes]:
        """For each look, [delays, directions of the grid] the gain of one wave there."""
        vectors = (
            self.beams.vectors if len(view.antennas) == len(self.beams.vectors) else self.beams.vectors[view.antennas]
        )
        if view.weights.ndim > 1:
            vectors = vectors / np.sqrt(np.sum(abs(view.weights.conj() @ vectors) ** 2, axis=0) + 1e-9)
        return [look @ vectors for look in view.to_antennas(values).astype(np.complex64).swapaxes(0, 1)]

    def beam_powers(self, seen: Seen) -> Floats:
        """[delays, directions of the grid] the energy that one wave would explain."""
        beams = (each for view, values in zip(self.views, seen, strict=True) for each in self.beams_of(view, values))
        return reduce(np.add, (each.real**2 + each.imag**2 for each in beams))

    def strongest(self, seen: Seen, least: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """[delays, angles] of the one wave that would explain most at each delay, and [delays] that energy.

        Both are rough where the energy cannot reach `least`.
        """
        powers, grid = self.beam_powers(seen), self.aperture.grid
        angles, energies = grid[powers.argmax(axis=1)], powers.max(axis=1).astype(float)
        for _ in range(_LOBES_TRIED):
            if not len(open_ := np.flatnonzero(powers.max(axis=1) >= _GRID_LOSS * np.maximum(energies, least))):
                break
            starts = grid[powers[open_].argmax(axis=1)]
            peaks, heights = self.sharpened([each[open_] for each in seen], starts)
            is_higher = heights >= energies[open_]
            angles[open_[is_higher]], energies[open_[is_higher]] = peaks[is_higher], heights[is_higher]
            powers[open_] = np.where(self.aperture.phase_distances(starts, grid) > MAIN_LOBE, powers[open_], -1)
        return angles, energies

    def sharpened(self, seen: Seen, angles: Floats) -> tuple[Floats, Floats]:
        """Each start climbs to its own lobe's peak, by Fisher's scoring."""
        for step in range(_SHARPENING_STEPS + 1):
            energies, derivatives = np.zeros(len(angles)), np.zeros(angles.shape)
            for view, values in zip(self.views, seen, strict=False):
                steering = view.steering(angles, with_derivatives=True)
                own, beams = np.vecdot(steering, steering[0]), np.vecdot(steering[:, :, None], values)
                gains = beams[0] / (own[0, :, None].real + 1e-9)
                energies += np.vecdot(gains, beams[0]).real
                derivatives += np.vecdot(gains, beams[1:] - own[1:, :, None] * gains).real.T
            if step < _SHARPENING_STEPS:
                speeds = np.maximum(self.aperture.speeds(angles), 1)
                phases = (derivatives / (speeds * (energies[:, None] + 1e-30))).clip(-GRID_STEP / 2, GRID_STEP / 2)
                angles = self.aperture.into_window(angles + phases / speeds)
        return angles, energies


def energies_of(seen: Seen) -> Floats:
    """[delays]"""
    return np.sum([np.vecdot(each, each).real.sum(axis=1) for each in seen], axis=0)
