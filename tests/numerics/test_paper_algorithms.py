"""Algorithms 1 to 4 against planted poles, and against slow twins that use the dense SVD."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app.numerics.subspace.cadzow import block_cadzow
from app.numerics.subspace.esprit import block_esprit
from app.numerics.subspace.prony import block_prony
from app.numerics.subspace.toeplitz import BlockToeplitz
from tests.channels import DELAYS_S, GAINS, LTE, PAPER, WIDE, Comb, gaussian


def dense_cadzow(samples, columns, paths):
    left, values, right = np.linalg.svd(BlockToeplitz([samples], columns).dense(), full_matrices=False)
    blocks = ((left[:, :paths] * values[:paths]) @ right[:paths]).reshape(len(samples), -1, columns)
    return np.array([[block.diagonal(columns - 1 - n).mean() for n in range(samples.shape[1])] for block in blocks])


def test_the_matrix_is_laid_out_as_in_the_paper():
    matrix = BlockToeplitz([np.array([[1, 2, 3, 4], [5, 6, 7, 8]])], 3).dense()
    assert_array_equal(matrix, [[3, 2, 1], [4, 3, 2], [7, 6, 5], [8, 7, 6]])


def test_planted_poles_come_back_unmirrored(rng):
    poles = np.exp(-1j * np.array([0.4, 1.1, 2.5]))
    runs = [gaussian(rng, 2, 3) @ poles[:, None] ** np.arange(7)]
    for found in (block_prony(runs, 3), block_esprit(BlockToeplitz(runs, 4), 3)):
        assert_allclose(np.sort_complex(found), np.sort_complex(poles), atol=1e-9)


@pytest.mark.parametrize("noise", [0, 0.1, 10])
def test_lanczos_finds_the_subspace_of_the_dense_svd(noise, rng):
    samples = WIDE.pilots(DELAYS_S, GAINS, noise, rng)
    matrix = BlockToeplitz([samples[:, :280], samples[:, 290:]], 150)
    expected = np.linalg.svd(matrix.dense(), full_matrices=False)[2][:3].conj().T
    found = matrix.signal_subspace(3)
    assert_allclose(found @ found.conj().T, expected @ expected.conj().T, atol=1e-7)


@pytest.mark.parametrize(("comb", "columns"), [(PAPER, 31), (WIDE, 300)])
def test_cadzow_by_fft_equals_the_dense_one(comb, columns, rng):
    samples = comb.pilots(DELAYS_S, GAINS, 0.1, rng)
    expected = dense_cadzow(dense_cadzow(samples, columns, 3), columns, 3)
    assert_allclose(block_cadzow(BlockToeplitz([samples], columns), 3, 2).runs[0], expected, atol=1e-7)


@pytest.mark.parametrize("comb", [PAPER, LTE, WIDE, Comb(np.arange(7), 3e5, (0, 3e-6))])
@pytest.mark.parametrize(("method", "rounds"), [("esprit", 0), ("esprit", 2), ("prony", 0), ("prony", 3)])
@pytest.mark.parametrize("refine", [False, True])
def test_algorithm_4_is_exact_without_noise(estimate, comb, method, rounds, refine):
    options = {"method": method, "cadzow_iterations": rounds, "refine": refine}
    reply = estimate(comb.request(DELAYS_S, GAINS, num_paths=3, options=options))
    assert_allclose(reply["toa_s"], [DELAYS_S] * 2, atol=1e-13)
    assert_allclose(reply["amplitudes"], GAINS, atol=1e-6)


def test_algorithm_4_finds_the_order_and_may_leave_the_window(estimate):
    request = PAPER.request(DELAYS_S, GAINS, options={"refine": False})
    assert_allclose(estimate(request)["toa_s"][0], DELAYS_S, atol=1e-13)
    assert_allclose(estimate(request | {"num_paths": 3, "delay_window_s": [0, 1e-6]})["toa_s"][0], DELAYS_S, atol=1e-13)


def test_equal_orthogonal_paths_are_all_found_by_lanczos(estimate):
    comb = Comb(np.arange(399), 1e5, (0, 5e-6))
    delays_s = np.array([10, 30, 50, 70]) / (199 * 1e5)
    reply = estimate(comb.request(delays_s, np.eye(4), num_paths=4, options={"refine": False}))
    assert_allclose(reply["toa_s"][0], delays_s, atol=1e-13)
