"""The delay-domain tables against the sums that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from app.numerics.delay.correlation import grams, on_cells, project
from app.numerics.delay.grid import DelayGrid
from app.numerics.delay.noise import peak_threshold
from app.numerics.delay.synthesis import response
from app.numerics.delay.transform import Transform, to_delays
from app.numerics.kernels import cache
from tests.channels import LTE, PAPER, Comb, gaussian, vectors

OFF_CENTRE = Comb(np.array([1000, 1003, 1004, 1011, 1020, 1022, 1029, 1041]), 1e6, (3e-6, 3.1e-6))


@pytest.mark.parametrize("comb", [PAPER, LTE, OFF_CENTRE])
def test_tables_equal_the_direct_sums(comb, rng):
    weights, samples = rng.uniform(0.1, 1, len(comb.hz)), gaussian(rng, 3, len(comb.hz))
    grid = DelayGrid(comb.subcarriers, comb.spacing_hz, weights, comb.window_s)
    delays_s = np.r_[comb.window_s, rng.uniform(*comb.window_s, 4)]
    centred_hz = comb.hz - grid.centre_subcarrier * comb.spacing_hz
    atoms, weighted = vectors(centred_hz, delays_s), np.diag(weights / weights.sum())
    slopes = -2j * np.pi * grid.cell_s * centred_hz[:, None] * atoms
    tables, delays = grid.tables(samples), grid.to_cells(delays_s)

    pairs = [(atoms, samples.T), (slopes, samples.T), (atoms, atoms), (atoms, slopes), (slopes, slopes)]
    for actual, (left, right) in zip(project(tables, delays) + grams(tables, delays), pairs, strict=True):
        assert_allclose(actual, left.conj().T @ weighted @ right, atol=1e-12)
    cells = vectors(centred_hz, grid.to_seconds(np.arange(grid.cells)))
    assert_allclose(on_cells(tables), samples @ weighted @ cells.conj(), atol=1e-12)

    amplitudes, wanted = gaussian(rng, 6, 2), np.r_[rng.integers(-900, 900, 40), np.arange(700)]
    expected = grid.at_carrier(delays, amplitudes) @ vectors(wanted * comb.spacing_hz, delays_s).T
    assert_allclose(response(grid, delays, amplitudes, wanted), expected, atol=1e-9)


def test_a_transform_of_more_rows_than_one_block_holds(rng):
    lattice, taper, rows = np.array([-700, -3, 0, 41, 999]), rng.uniform(size=5), gaussian(rng, 19, 5)
    parts = to_delays(Transform(lattice, taper, 2048, -6, 30), rows)
    expected = (rows * taper) @ np.exp(2j * np.pi * np.outer(lattice, np.arange(-6, 24)) / 2048)
    assert_allclose(parts[:, 0] + 1j * parts[:, 1], expected, atol=1e-12)


@pytest.mark.parametrize("antennas", [1, 4, 64, 1024])
def test_threshold_at_one_delay_is_the_gamma_quantile(antennas):
    assert_allclose(stats.gamma.sf(peak_threshold(antennas, 0.0, 1e-3), antennas), 1e-3, rtol=0.1)


def test_the_cache_forgets_past_its_capacity():
    built = []
    for key in [*range(9), 8, 0]:
        cache.remember(("test", key), lambda key=key: built.append(key) or np.empty(cache.CAPACITY_BYTES // 8, "u1"))
    assert built == [*range(9), 0]
