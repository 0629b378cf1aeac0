"""Rough running times on one core, in seconds, for refusing a request before the work."""

from app.numerics.delay.grid import DelayGrid

USUAL_PATHS = 8  # Assumed where the order is still to be found.


def transform_s(grid: DelayGrid, antennas: int) -> float:
    """Tables, and the spectrum of the residual."""
    return 5e-5 + antennas * (2e-8 * grid.fft_size + 2e-8 * grid.cells)


def search_s(grid: DelayGrid, antennas: int, paths: int, outputs: int) -> float:
    """Finding, refining and bounding so many paths, and their response."""
    step_s = 3e-6 + 1e-7 * paths**2 + 3e-9 * paths**3 + antennas * paths * (3e-8 + 1e-9 * paths)
    scan_s = grid.cells * (1e-8 * paths + antennas * (2e-9 + 3e-10 * paths))
    response_s = (outputs + grid.pilots) * paths * (1e-9 + 3e-10 * antennas)
    # The model grows path by path, and a large one gets fewer steps: together, about four of the last size for each.
    return (3 + paths) * (scan_s + min(2 + paths / 8, 4) * step_s) + response_s + 2e-9 * antennas * paths**3


def algorithm4_s(grid: DelayGrid, antennas: int, paths: int, cadzow_iterations: int) -> float:
    """Lanczos or the dense SVD, once for each round and once more."""
    columns = grid.pilots // 2
    if columns <= max(64, 3 * paths):
        subspace_s = 2e-4 + 3e-9 * (antennas + 4) * columns**3
    else:
        subspace_s = (60 + 8 * paths) * (4e-5 + (2e-8 * (antennas + 1) + 2e-9 * paths) * grid.pilots)
    averaging_s = paths * (5e-5 + 3e-8 * antennas * grid.pilots)
    return (cadzow_iterations + 1) * (subspace_s + averaging_s) + 2e-9 * antennas * grid.pilots * paths**2


def _taps_and_bands(grid: DelayGrid) -> tuple[float, float]:
    samples = grid.cells / 2
    return min(1.6 * samples + 24, 330), 1 + samples // 144


def modes_s(grid: DelayGrid) -> float:
    """The eigenmodes of a Wiener or lowpass filter."""
    taps, bands = _taps_and_bands(grid)
    return bands * taps**2 * (1e-7 + 1e-9 * taps)


def filter_s(grid: DelayGrid, antennas: int, outputs: int) -> float:
    """Applying that filter."""
    taps, bands = _taps_and_bands(grid)
    return bands * (1e-3 + 1e-9 * antennas * taps**2) + (outputs + grid.pilots) * taps * (1e-9 + 3e-10 * antennas)


def hybrid_s(grid: DelayGrid, antennas: int, outputs: int) -> float:
    """Learning a profile that fills a third of the window, beyond the search for paths."""
    taps = grid.cells / 4 + 24
    bands, taps = max(taps / 300, 1), min(taps, 300)
    learning_s = 1.5e-3 + 11 * taps**2 * (3e-8 + 3e-10 * taps + 6e-10 * antennas)
    return bands * (learning_s + 3e-8 * grid.cells / bands * taps) + (outputs + grid.pilots) * taps * (
        2e-9 + 6e-10 * antennas
    )
