"""The number of waves: add beams that stand out, then drop the waves that do not pay.

The fit over delay alone says where the energy is. So waves are sought at its delays, round by round, and once in all
that it left, where only the array's gain shows them. Energy at a delay that is no plane wave is *clutter*, and a wave
must stand out of that too. Where there is any, the waves are fitted again with the clutter whitened.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from app.numerics.angles.clutter import CLUTTER_MARGIN, Clutter, tap_cells
from app.numerics.angles.scene import Scene, Seen, energies_of
from app.numerics.angles.waves import WaveFit, Waves, solve
from app.numerics.delay.correlation import on_cells, pulses
from app.numerics.delay.noise import detection_level
from app.numerics.floors import TINY
from app.numerics.types import Booleans, Floats

_MOST_ROUNDS, _MOST_PRUNINGS = 8, 8
_ROUGH, _FINE = 0.5, 0.003  # Tolerances in log-likelihood, during the search and at its end.
_ROUGH_SHARE = 0.02  # Or of the energy still left at a delay, which the next wave will change more.
_ROUGH_STEPS, _FINE_STEPS, _STEPS_OF_MANY = 2, 20, 1
_MANY_WAVES = 16
_HOPEFUL = 0.75  # Of the level. Off the grid, and once the others give way, a beam gains more than it shows.
_LEAST_SHARE = (
    0.25  # Of the energy at its delay: enough for a try, even on an array so small that chance gives as much.
)
_MOST_LOAD = 0.8  # Of the unknowns that the rows could settle at one delay.
_TELLING_LOAD = 0.5  # With more, the waves could fit nearly anything.
_LEAK_MARGIN = 2.0
_ENTANGLED = 0.3  # Two waves whose vectors correlate more are not dropped in one go.
_CROWDED = 1.3  # What a wave's neighbours multiply the variance of its gain by.
_MERGE_TRIALS, _MERGE_STEPS = 1, 4
_CLUTTER_SIGMAS = 3.5
_HIDDEN_CLUTTER = 0.03  # Of the energy at a delay where the waves could fit anything: phase errors of 10°.
_BLOCK_VALUES = 1 << 19


class Found(NamedTuple):
    fit: WaveFit
    clutter: Floats  # [waves] the level that each stands in, over that which the fit assumed: 1 in noise alone.
    unexplained: float = 0.0  # The share of the channel's power that is not shown to be plane waves.


def _loads(scene: Scene, overlaps: np.ndarray, with_paths: np.ndarray) -> Floats:
    """[delays], from their overlaps with the waves and with the paths over delay. Several of those give more room."""
    room = np.maximum(np.sum(abs(with_paths) ** 2, axis=1), 1) * scene.rows
    return np.sum(abs(overlaps) ** 2, axis=1) * scene.wave_dof / room


def _is_overfitted(scene: Scene, loads: Floats) -> Booleans:
    return loads > max(_TELLING_LOAD, 1.5 * scene.wave_dof / scene.rows)


def _candidates(scene: Scene, delays: Floats, seen: Seen, least: Floats | float) -> tuple[Waves, Floats]:
    """The best beam at each delay where it has the least energy and is no leak of a better one; and those energies."""
    angles, energies = scene.strongest(seen, least)
    order = np.argsort(-energies)
    order = order[(energies > least)[order]]
    steering, heights = scene.views[0].steering(angles[order]), np.sqrt(energies[order])
    leaks = abs(scene.overlaps(delays[order], delays[order]) * (steering.conj() @ steering.T)) * heights
    is_kept = np.zeros(len(order), bool)
    for k in range(len(order)):
        is_kept[k] = heights[k] > _LEAK_MARGIN * leaks[k] @ is_kept
    kept = order[is_kept]
    ridges = scene.looks / (2 * energies_of(seen)[kept] + 10 * scene.level)
    return Waves(np.column_stack([delays[kept], angles[kept]]), ridges), energies[kept]


def _faint(scene: Scene, least: float) -> Waves:
    """Beams in what the paths over delay left."""
    model, tables = scene.model, scene.tables
    residual = on_cells(tables)[: model.antennas]
    residual -= model.fit.amplitudes[:, : model.antennas].T @ pulses(tables, model.fit.delays)
    block = _BLOCK_VALUES // max(len(scene.aperture.grid), scene.rows) + 1
    peaks = np.concatenate(
        [
            scene.beam_powers([view.scaled(residual[:, start : start + block].T) for view in scene.views]).max(axis=1)
            for start in range(0, residual.shape[1], block)
        ]
    )
    cells = np.flatnonzero((peaks > _HOPEFUL * least) & (peaks == maximum_filter1d(peaks, 3)))
    cells = cells[np.argsort(-peaks[cells])[:64]]
    seen = [view.scaled(residual[:, cells].T) for view in scene.views]
    return _candidates(scene, cells.clip(tables.earliest, tables.latest), seen, least)[0]


def _steps(waves: Waves, most: int) -> int:
    """Many waves tile clusters, where no number of steps would give them a meaning of their own."""
    return most if len(waves.places) <= _MANY_WAVES else _STEPS_OF_MANY


def _grown(scene: Scene, most: int, is_order_given: bool) -> WaveFit:
    paths = scene.model.fit.delays
    fit = solve(scene.tables, scene.views, Waves(np.empty((0, 1 + scene.aperture.axes)), np.empty(0)))
    with_paths, share = scene.overlaps(paths, paths), min(scene.level_at_a_delay / scene.rows, _LEAST_SHARE)
    faint: Waves | None = _faint(scene, _HOPEFUL * scene.level)
    for _ in range(most + 1 if is_order_given else _MOST_ROUNDS):
        overlaps = scene.overlaps(paths, fit.waves.delays)
        seen, loads = scene.left(fit, paths), _loads(scene, overlaps, with_paths)
        is_full = loads > max(_MOST_LOAD - scene.wave_dof / scene.rows, 0.5 * scene.wave_dof / scene.rows)
        left = energies_of(seen)
        new, energies = _candidates(
            scene, paths, seen, np.where(is_full, np.inf, np.maximum(_HOPEFUL * scene.level, share * left))
        )
        tolerance = max(_ROUGH, _ROUGH_SHARE * (left.sum() - energies.sum() - len(paths) * scene.rows))
        if faint is not None and tolerance <= _ROUGH * scene.level:
            new, faint = new.joined(faint), None
        if not len(new.places) and is_order_given and len(fit.waves.places) < most:
            new = _candidates(scene, paths, seen, 0.0)[0] if len(paths) else _faint(scene, 0.0)
        new = new.only(np.arange(min(len(new.places), most - len(fit.waves.places))))
        if not len(new.places):
            break
        start = fit.waves.joined(new)
        fit = scene.refined(start, tolerance, _steps(start, _ROUGH_STEPS))
    return fit


def _levels(scene: Scene, fit: WaveFit, delays: Floats) -> tuple[Floats, Floats, Floats]:
    """[delays] energy that the waves leave in each free degree of freedom, the number of those, and the loads."""
    overlaps = scene.overlaps(delays, np.concatenate([fit.waves.delays, scene.model.fit.delays]))
    loads = _loads(scene, *np.hsplit(overlaps, [len(fit.waves.places)]))
    dof = np.maximum(scene.rows * (1 - loads), 0.5)
    return energies_of(scene.left(fit, delays)) / dof, dof, loads


def _surroundings(scene: Scene, fit: WaveFit) -> tuple[Found, Floats]:
    """With the [waves] worth that each must have."""
    levels, dof, _ = _levels(scene, fit, fit.waves.delays)
    is_cluttered = np.sqrt(levels) > 1 + _CLUTTER_SIGMAS / (2 * np.sqrt(dof))
    # An estimated level makes this an F test, whose tail is longer.
    above_clutter = levels * dof * np.expm1(np.minimum(scene.level_at_a_delay / dof, 4))
    whitened = 1 + scene.clutter_shares(fit.waves.delays) * (CLUTTER_MARGIN * np.maximum(levels, 1) - 1)
    found = Found(fit, np.maximum(whitened, levels * is_cluttered))
    needed = np.maximum(scene.level * whitened, above_clutter * is_cluttered)
    if scene.clutter is not None and len(needed):  # The best wave's own errors are clutter, and do not disprove it.
        needed[fit.worth.argmax()] = TINY
    return found, needed


def _dispensable(fit: WaveFit, needed: Floats) -> Booleans:
    """[waves] that do not pay, and that can go together."""
    ratios, inverse = fit.worth / needed, fit.views[0].inverse
    sizes = np.sqrt(inverse.diagonal().real)
    is_entangled, is_dropped = abs(inverse) > _ENTANGLED * np.outer(sizes, sizes), np.zeros(len(ratios), bool)
    for k in np.argsort(ratios)[: np.count_nonzero(ratios < 1)]:
        is_dropped[k] = not (is_entangled[k] & is_dropped).any()
    return is_dropped


def _merged(scene: Scene, fit: WaveFit, needed: Floats) -> WaveFit | None:
    """Without a wave whose neighbours can move to take its place, if there is one."""
    view, count = fit.views[0], len(fit.waves.places)
    crowded = np.flatnonzero((view.inverse.diagonal() * view.grams[0].diagonal()).real > _CROWDED)
    for wave in crowded[np.argsort(fit.worth[crowded])][: _MERGE_TRIALS * (count <= _MANY_WAVES)]:
        smaller = scene.refined(fit.waves.only(np.arange(count) != wave), _ROUGH, _MERGE_STEPS)
        if fit.explained - smaller.explained < needed[wave]:
            return smaller
    return None


def _unexplained(scene: Scene, fit: WaveFit) -> float:
    """What is clearly left at the paths over delay, and all that lies where the waves are too many to mean much."""
    paths = scene.model.fit.delays
    overlaps, with_paths = np.hsplit(scene.overlaps(paths, np.append(fit.waves.delays, paths)), [len(fit.waves.places)])
    left, loads = energies_of(scene.left(fit, paths)), _loads(scene, overlaps, with_paths)
    received = energies_of([view.scaled(scene.model.fit.values) for view in scene.views])
    # These paths were picked for their energy, so noise alone may have given each as much as the level of detection.
    excess = np.maximum(left - detection_level(scene.tables) * scene.rows / len(scene.precision) - scene.level, 0)
    return float(np.where(_is_overfitted(scene, loads), received, excess).sum() / (received.sum() + TINY))


def _pruned(scene: Scene, fit: WaveFit, is_order_given: bool) -> Found:
    for _ in range(_MOST_PRUNINGS):
        fit = scene.refined(fit.waves, _FINE, _steps(fit.waves, _FINE_STEPS))
        found, needed = _surroundings(scene, fit)
        if is_order_given:
            break
        if (is_dropped := _dispensable(fit, needed)).any():
            fit = fit._replace(waves=fit.waves.only(~is_dropped))
        elif (smaller := _merged(scene, fit, needed)) is not None:
            fit = smaller
        else:
            break
    return found


def find_waves(scene: Scene, most: int, is_order_given: bool) -> Found:
    """Exactly `most` if the order is given, else as many as stand out of the noise and the clutter."""
    found = _pruned(scene, _grown(scene, most, is_order_given), is_order_given)
    return found._replace(unexplained=_unexplained(scene, found.fit))


def _clutter(scene: Scene, fit: WaveFit) -> Clutter:
    paths = scene.model.fit.delays
    cells = tap_cells(scene.tables, paths, energies_of(scene.seen(paths)))
    (levels, _, loads), received = _levels(scene, fit, cells), energies_of(scene.seen(cells)) / scene.rows
    levels = levels.clip(_HIDDEN_CLUTTER * received * _is_overfitted(scene, loads), received)
    return Clutter.of(scene.tables, cells, np.maximum(levels - 1, 0))


def among_clutter(scene: Scene, found: Found, is_order_given: bool) -> tuple[Scene, Found]:
    """The scene with its clutter whitened, and the waves that remain in it; both as they are if there is none.

    A fit in white noise spends waves on an array's errors, and they pull the true ones aside.
    """
    if not len(scene.model.fit.delays) or not (found.unexplained or (found.clutter > 1).any()):
        return scene, found
    whitened = scene.whitening(_clutter(scene, found.fit))
    kept = _pruned(whitened, found.fit, is_order_given)
    return whitened, kept._replace(unexplained=_unexplained(scene, kept.fit))
