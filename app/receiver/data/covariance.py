"""A covariance that follows the neighbours over the band, from what a fit leaves of known elements.

The residual's outer products are averaged over a sliding window. Eigenvalues that noise alone could make are set to the
noise. The window is the one that best foresees cells that were left out of it, and white noise competes as well.
"""

import numpy as np

from app.numerics.floors import LEAST_VARIANCE, TINY
from app.numerics.kernels.deadline import check_deadline
from app.numerics.types import Booleans, Complexes, Floats
from app.signal_model.interference import Interference

_CELLS = (8, 2), (24, 6), (np.inf, 12)  # For up to so many antennas, so many subcarriers to a cell.
_HALF_WIDTHS = 2, 3, 6, 15  # Of the window, in cells; and then the whole band.
_TRIED_CELLS = 72
_EDGE_MARGIN = 1.1  # On Marchenko and Pastur's edge.
_LEAST_GAIN, _SURE_SIGMAS = 0.05, 4.5  # In log-likelihood for each element.
_LEAST_LEVEL = 1e-9  # Of the highest.
_TESTED_VALUES, _LEAST_COHERENCE = 1200, 0.05


def is_coherent(residual: Complexes) -> bool:
    """Whether neighbours along the last axis of [antennas, symbols, elements] point alike over the antennas.

    For white noise, the squared cosine between two has the mean 1 / A and the variance (A - 1) / A² (A + 1).
    A fit with a wide window leaves noise with a correlation c between neighbours, which adds up to |c|² (1 - 1 / A).
    """
    antennas, symbols, count = residual.shape
    if antennas < 2 or count < 2:
        return False
    step = 1 + antennas * symbols * count // (2 * _TESTED_VALUES)
    sizes = np.sqrt(np.mean(abs(residual[..., ::step]) ** 2, axis=(1, 2), keepdims=True)) + TINY
    first, second = residual[..., :-1:step] / sizes, residual[..., 1::step] / sizes
    energies = np.sum(abs(first) ** 2, axis=0) * np.sum(abs(second) ** 2, axis=0)
    products, energies = np.sum(first.conj() * second, axis=0)[energies > 0], energies[energies > 0]
    if not len(products):
        return False
    correlation = abs(products.sum()) / np.sqrt(energies).sum()
    excess = np.mean(abs(products) ** 2 / energies) - 1 / antennas - correlation**2 * (1 - 1 / antennas)
    deviation = np.sqrt((antennas - 1) / (antennas + 1) / len(products)) / antennas
    return bool(excess > max(_SURE_SIGMAS * deviation, _LEAST_COHERENCE / antennas))


def estimate_interference(residual: Complexes, is_counted: Booleans, white: Floats) -> Interference:
    """From an [antennas, symbols, subcarriers] residual, on these [symbols, subcarriers].

    Args:
        white: [antennas] variances of white noise, which stand unless a covariance explains the residual better.
    """
    antennas, _, count = residual.shape
    width = next(subcarriers for most, subcarriers in _CELLS if antennas <= most)
    cells, total = -(-count // width), int(is_counted.sum())
    padding = (0, 0), (0, cells * width - count)
    counts = np.pad(is_counted, padding).reshape(-1, cells, width).sum(axis=(0, 2)).astype(float)
    padded = np.pad(residual * is_counted, ((0, 0), *padding)).reshape(antennas, -1, cells, width)
    by_cell = padded.transpose(2, 0, 1, 3).reshape(cells, antennas, -1)
    scatters = by_cell @ by_cell.conj().swapaxes(1, 2)
    tried = np.flatnonzero(counts)
    tried = tried[:: len(tried) // _TRIED_CELLS + 1]
    if total < 4 * antennas or len(tried) < 3:
        return Interference.white(white)

    white = np.maximum(white, LEAST_VARIANCE)
    samples = counts[tried].sum()
    least_cost = (
        np.log(white).sum() + scatters[tried].diagonal(axis1=1, axis2=2).real.sum(axis=0) @ (1 / white) / samples
    )
    least_cost, best = least_cost - _LEAST_GAIN, None
    for half in (*(each for each in _HALF_WIDTHS if 3 * each < cells), cells):
        check_deadline()
        sums, sizes = _sliding(scatters, half), _sliding(counts, half)
        levels, directions = _shrunk(sums[tried] - scatters[tried], sizes[tried] - counts[tried])
        along = np.sum(directions.conj() * (scatters[tried] @ directions), axis=1).real
        misfit = float(np.sum(along / levels) / samples / antennas)
        cost = counts[tried] @ np.log(levels * misfit + TINY).sum(axis=1) / samples + antennas
        if cost < least_cost:
            least_cost, best = cost, (sums, sizes, misfit)
    if best is None:
        return Interference.white(white)
    sums, sizes, misfit = best
    levels, directions = _shrunk(sums, sizes)
    # What the window's error leaves of an interferer is as much more noise.
    return Interference(np.maximum(levels * misfit, LEAST_VARIANCE), directions, width)


def _sliding(values: np.ndarray, half: int) -> np.ndarray:
    """Sums along the first axis, over so many on each side."""
    sums, places = np.concatenate([0 * values[:1], values.cumsum(axis=0)]), np.arange(len(values))
    return sums[np.minimum(places + half + 1, len(values))] - sums[np.maximum(places - half, 0)]


def _shrunk(sums: Complexes, sizes: Floats) -> tuple[Floats, Complexes]:
    """[cells, antennas] levels and their directions, from sums of so many outer products."""
    sizes, antennas = np.maximum(sizes, 1)[:, None], sums.shape[1]
    levels, directions = np.linalg.eigh(sums / sizes[..., None])
    levels = np.maximum(levels, _LEAST_LEVEL * levels.max() + TINY)
    edges = _EDGE_MARGIN * (1 + np.sqrt(antennas / sizes)) ** 2
    # Downwards from the mean, each round sets aside what stands out of the last one's floor.
    floor = float(np.median(levels.mean(axis=1)))
    if antennas > 1 and np.median(sizes) > 2 * antennas:
        floor = min(floor, float(np.median(levels[:, 0] / (1 - np.sqrt(antennas / sizes[:, 0])) ** 2 + TINY)))
    for _ in range(6):
        is_noise = levels <= edges * floor
        ranks = antennas - is_noise.sum(axis=1, keepdims=True)
        dof = float(np.sum(is_noise * np.maximum(1 - ranks / sizes, 0)))
        floor = float(np.sum(levels * is_noise)) / dof if dof else floor
    return np.where(levels <= edges * floor, floor, levels), directions
