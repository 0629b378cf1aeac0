"""Directions from a tracked stream's earlier frames too. A wave may move, so its places are fitted as lines in time."""

import numpy as np
from scipy.special import chdtri

from app.numerics.angles.looks import Look, views_of
from app.numerics.angles.scene import Scene
from app.numerics.angles.waves import WaveFit, moved, solve
from app.numerics.types import Floats

_STRAIGHT_PHASE = 0.5  # In radians. A wave that moved farther over the frames is past what one linear step can follow.
_FALSE_REFUSAL_RATE = 1e-3


def pooled(scene: Scene, fit: WaveFit, ages: Floats, labels: Floats) -> tuple[WaveFit, Floats] | None:
    """The frame's fit at the pooled places, and the information on those and their drifts; None if they disagree.

    Args:
        ages, labels: Of the model's rows; the second is as `Looks.labels`.
    """
    is_known = (labels[:, 2] > 0) & (labels[:, 1] < len(scene.aperture.positions))
    keys = np.column_stack([ages, labels[:, 0]])
    rows = (np.flatnonzero(is_known & (keys == key).all(axis=1)) for key in np.unique(keys[is_known], axis=0))
    each = tuple(Look(own, labels[own, 1].astype(int), labels[own, 2]) for own in rows)
    if not len(fit.waves.places) or len(each) <= scene.looks or not is_known[: scene.rows].all():
        return None
    views = views_of(scene.given._replace(each=each), scene.precision)
    fits = list(
        zip(solve(scene.tables, views, fit.waves).views, (ages[view.rows[:, 0]] for view in views), strict=True)
    )
    first, mixed, second = (np.sum([own.information(age**power) for own, age in fits], axis=0) for power in range(3))
    information = np.block([[first, mixed], [mixed, second]])
    score = np.concatenate([np.sum([own.score(age**power) for own, age in fits], axis=0) for power in range(2)])
    loading = np.diag(1e-9 * information.diagonal() + 1e-6)
    step, drift = np.linalg.solve(information + loading, score).reshape(2, -1)
    shape, alone = fit.waves.places.shape[::-1], fit.information
    turns = abs(drift.reshape(shape).T[:, 1:]) * scene.aperture.speeds(fit.waves.angles) * ages.max()
    if step @ alone @ step > chdtri(len(step), _FALSE_REFUSAL_RATE) or turns.max() > _STRAIGHT_PHASE:
        return None
    places = moved(scene.tables, scene.aperture, fit.waves.places + step.reshape(shape).T)
    return solve(scene.tables, scene.views, fit.waves._replace(places=places)), information
