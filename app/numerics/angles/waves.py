"""Maximum-likelihood delays and directions by damped Gauss-Newton, with the gains projected out.

A wave's vector is a(delay) ⊗ b(direction), so every inner product is one over delay times one over the antennas. A
holds those vectors, and D their derivatives: by every delay, then by every azimuth, then by every elevation. All is in
unit noise, and delays are in cells.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from app.numerics.angles.aperture import Aperture
from app.numerics.angles.clutter import Clutter, Grams, inner_products
from app.numerics.angles.looks import View
from app.numerics.delay.correlation import Tables
from app.numerics.kernels.deadline import check_deadline
from app.numerics.kernels.linalg import loaded_inverse
from app.numerics.types import Complexes, Floats

_LONGEST_STEP = 0.7  # In radians of root-mean-square phase, over the band or the array.
_WIDEST_TURN = 0.3  # In radians of angle. Towards endfire, a small step in phase is a large one in angle.


class Waves(NamedTuple):
    places: Floats  # [waves, 1 + angles] the delay, and the angles.
    ridges: Floats  # [waves] 1 / the energy that each may be expected to have on a look, at most.

    @property
    def delays(self) -> Floats:
        return self.places[:, 0].copy()

    @property
    def angles(self) -> Floats:
        return self.places[:, 1:]

    def only(self, chosen: np.ndarray) -> "Waves":
        return Waves(self.places[chosen], self.ridges[chosen])

    def joined(self, other: "Waves") -> "Waves":
        return Waves(np.concatenate([self.places, other.places]), np.concatenate([self.ridges, other.ridges]))


class ViewFit(NamedTuple):
    steering: Complexes  # [1 + angles, waves, rows of a look], as `View.steering`.
    grams: Grams
    inverse: Complexes  # (Aᴴ A + diag(ridges))⁻¹
    gains: Complexes  # [waves, looks]
    gradients: Complexes  # [parameters, looks] Dᴴ (y - A gains).

    def information(self, weights: Floats | float = 1.0) -> Floats:
        """Fisher's, with the gains unknown: 2 Re[(Dᴴ P⊥ D) ⊙ Σ weight conj(g) gᵀ], summed over the looks."""
        (_, cross, curvature), kinds = self.grams, len(self.steering)
        gains = np.tile(self.gains, (kinds, 1))
        return 2 * ((curvature - cross.conj().T @ (self.inverse @ cross)) * ((gains.conj() * weights) @ gains.T)).real

    @property
    def information_alone(self) -> Floats:
        """[parameters] on each, were all else known."""
        return 2 * self.grams[2].diagonal().real * np.tile(np.vecdot(self.gains, self.gains).real, len(self.steering))

    def score(self, weights: Floats | float = 1.0) -> Floats:
        """[parameters] the gradient of the log-likelihood."""
        return 2 * np.vecdot(np.tile(self.gains, (len(self.steering), 1)), self.gradients * weights).real


class WaveFit(NamedTuple):
    waves: Waves
    views: list[ViewFit]
    explained: float  # Energy, less what the ridges charge.

    @property
    def information(self) -> Floats:
        """[parameters, parameters] Fisher's, from all the views."""
        return np.sum([view.information() for view in self.views], axis=0)

    @property
    def worth(self) -> Floats:
        """[waves] energy that would be lost with each, if the others stayed where they are."""
        return np.sum([np.vecdot(v.gains, v.gains).real / v.inverse.diagonal().real for v in self.views], axis=0)

    @property
    def energies(self) -> Floats:
        """[waves] in units of the noise, whatever the clutter."""
        norms = (np.vecdot(v.gains, v.gains) * np.vecdot(v.steering[0], v.steering[0]) for v in self.views)
        return np.sum([each.real for each in norms], axis=0)


def wave_grams(over_delay: Grams, steering: Complexes) -> Grams:
    (gram, cross, curvature), (kinds, count, rows) = over_delay, steering.shape
    flat = steering.reshape(kinds * count, rows)
    blocks = (flat.conj() @ flat.T).reshape(kinds, count, kinds, count)
    by_value = blocks[0] * gram[:, None]
    own = by_value[:, 0].copy()
    by_value[:, 0] = blocks[0, :, 0] * cross
    blocks[0, :, 0] *= curvature
    blocks[0, :, 1:] *= cross.conj().T[:, None]
    blocks[1:, :, 0] *= cross
    blocks[1:, :, 1:] *= gram[:, None]
    return own, by_value.reshape(count, kinds * count), blocks.reshape(kinds * count, kinds * count)


def solve(tables: Tables, views: list[View], waves: Waves, clutter: Clutter | None = None) -> WaveFit:
    """The gains g that minimise ‖y - A g‖² + Σ ridge |g|² on each look, once any clutter is whitened."""
    over_delay, values, derivatives = inner_products(tables, waves.delays, clutter)
    fits, explained = [], 0.0
    for view in views:
        steering = view.steering(waves.angles, with_derivatives=True)
        own = wave_grams(over_delay, steering)
        gradients = np.vecdot(steering[:, :, None], view.scaled(values))
        seen, gradients[0] = gradients[0].copy(), np.vecdot(steering[0, :, None], view.scaled(derivatives))
        inverse = loaded_inverse(own[0], waves.ridges)
        gains = inverse @ seen
        # In this form, an error in the gains counts only squared.
        explained += np.vdot(gains, 2 * seen - own[0] @ gains - waves.ridges[:, None] * gains).real
        fits.append(
            ViewFit(steering, own, inverse, gains, gradients.reshape(-1, len(view.rows)) - own[1].conj().T @ gains)
        )
    return WaveFit(waves, fits, explained)


def moved(tables: Tables, aperture: Aperture, places: Floats) -> Floats:
    delays = places[:, 0] if not tables.period else tables.earliest + (places[:, 0] - tables.earliest) % tables.period
    return np.column_stack([delays.clip(tables.earliest, tables.latest), aperture.into_window(places[:, 1:])])


def _step(tables: Tables, aperture: Aperture, fit: WaveFit, damping: float) -> tuple[Floats, float]:
    """The next places, and the rise in log-likelihood that they promise."""
    places, score = fit.waves.places, np.sum([view.score() for view in fit.views], axis=0)
    information = fit.information
    longest: Floats = np.full(places.shape, _LONGEST_STEP / tables.rms_radians)
    longest[:, 1:] = _LONGEST_STEP / np.maximum(aperture.speeds(places[:, 1:]), _LONGEST_STEP / _WIDEST_TURN)
    nudged = places + 1e-9 * np.sign(score).reshape(places.shape[::-1]).T
    is_stuck = abs(moved(tables, aperture, nudged) - places).T.ravel() < 1e-10
    longest = longest.T.ravel()
    loading = (damping + 1e-12) * abs(information.diagonal()) + (abs(score) / 4 + 1e-3) / longest + 1e30 * is_stuck
    *_, step, is_singular = lapack.dposv(information + np.diag(loading), score)
    step = (loaded_inverse(information, loading) @ score if is_singular else step).clip(-longest, longest)
    return moved(tables, aperture, places + step.reshape(places.shape[::-1]).T), float(step @ score / 2)


def refine(
    tables: Tables,
    views: list[View],
    aperture: Aperture,
    start: Waves,
    tolerance: float,
    most_steps: int,
    clutter: Clutter | None,
) -> WaveFit:
    """Move all waves together until the log-likelihood would rise by less than `tolerance`."""
    fit, damping = solve(tables, views, start, clutter), 0.0
    for _ in range(most_steps if len(start.places) else 0):
        check_deadline()
        places, promise = _step(tables, aperture, fit, damping)
        if not promise > tolerance or damping > 1e3:
            break
        trial = solve(tables, views, fit.waves._replace(places=places), clutter)
        fit, damping = (trial, damping / 4) if trial.explained > fit.explained else (fit, max(8 * damping, 0.01))
    return fit
