"""scs-fri and fri: planted paths, bounds and the order."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.channels import DELAYS_S, GAINS, LTE, PAPER, Comb, codes, fisher_bounds, gaussian

SMALL = Comb(np.arange(-8, 8), 312.5e3, (-0.4e-6, 2.8e-6))


@pytest.mark.parametrize(("comb", "antennas", "paths"), [(PAPER, 1, 4), (PAPER, 3, 10), (SMALL, 1, 5), (LTE, 2, 6)])
def test_order_and_delays_are_exact_without_noise(estimate, rng, comb, antennas, paths):
    for _ in range(10):
        slots_s = np.linspace(*comb.window_s, paths + 1)
        delays_s = slots_s[:-1] + rng.uniform(0.1, 0.9, paths) * np.diff(slots_s)
        reply = estimate(comb.request(delays_s, gaussian(rng, antennas, paths)))
        assert_allclose(reply["toa_s"][0], delays_s, atol=1e-12)
        assert not reply["warnings"]


def test_bounds_equal_a_finite_difference_fisher_matrix(estimate, rng):
    comb = Comb(PAPER.subcarriers + 700, PAPER.spacing_hz, PAPER.window_s)
    delays_s, noise = np.array([400e-9, 430e-9, 1100e-9]), np.array([1e-5, 7e-5])
    reference = rng.uniform(0.3, 3, 63) * np.exp(2j * np.pi * rng.random(63))
    request = comb.settings | {"pilots": comb.pilots(delays_s, GAINS) * reference, "reference": reference}
    bounds = estimate(request | {"noise_variance": noise, "num_paths": 3})["crb"]
    toa_std_s, amplitude_std = fisher_bounds(comb.hz, delays_s, GAINS, noise[:, None] / abs(reference) ** 2)
    assert_allclose(bounds["toa_std_s"], [toa_std_s] * 2, rtol=1e-3)
    assert_allclose(bounds["amplitude_std"], amplitude_std, rtol=1e-3)


def test_few_pilots_of_noise_alone_have_a_path_in_1_percent_of_frames_at_most(estimate, rng):
    replies = [estimate(SMALL.settings | {"pilots": gaussian(rng, 1, 16)}) for _ in range(3000)]
    assert np.mean([reply["num_paths"][0] > 0 for reply in replies]) < 0.01 + 3 * np.sqrt(0.01 / 3000)
    assert all("no_paths" in codes(reply) for reply in replies if not reply["num_paths"][0])


def test_fri_pads_antennas_with_fewer_paths(estimate):
    reply = estimate(PAPER.request(DELAYS_S, [[1, 0, 1j], [0, 1, 0]], estimator="fri"))
    assert_allclose(reply["toa_s"], [DELAYS_S[::2], [DELAYS_S[1], np.nan]], atol=1e-13)
    assert reply["num_paths"].tolist() == [2, 1]


def test_a_noisy_antenna_is_weighted_down(estimate, rng):
    noise = np.array([[1e-4], [1e-4], [10]])
    pilots = PAPER.pilots(DELAYS_S, np.vstack([GAINS, GAINS[0]])) + np.sqrt(noise) * gaussian(rng, 3, 63)
    reply = estimate(PAPER.settings | {"pilots": pilots})
    assert_allclose(reply["toa_s"][0], DELAYS_S, atol=0.2e-9)
    assert_allclose(reply["noise_variance"], noise[:, 0], rtol=0.5)


def test_refined_delays_stay_in_the_window(estimate, rng):
    reply = estimate(PAPER.request([-10e-9, 1.61e-6], GAINS[:, :2], 1e-3, rng, num_paths=2, robust=False))
    assert_allclose(reply["toa_s"][0], PAPER.window_s, atol=1e-15)


def test_a_path_at_the_seam_of_a_full_window_is_one_path(estimate):
    assert_allclose(estimate(SMALL.request([2.799e-6], [[1]]))["toa_s"], [[2.799e-6]], atol=1e-13)


def test_more_paths_than_exist_keep_the_true_ones(estimate):
    reply = estimate(PAPER.request(DELAYS_S, GAINS, num_paths=6))
    assert_allclose(reply["frequency_response"], PAPER.response(DELAYS_S, GAINS), atol=1e-5)
    assert "unresolved_paths" in codes(reply)


def test_many_equal_paths_do_not_pass_for_noise(estimate, rng):
    delays_s = np.linspace(0.02e-6, 1.58e-6, 24)
    reply = estimate(PAPER.request(delays_s, np.exp(2j * np.pi * rng.random((2, 24))), 1e-3, rng))
    assert_allclose(reply["noise_variance"], 1e-3, rtol=0.5)


def test_one_path_has_no_delay_spread(estimate, rng):
    reply = estimate(PAPER.request(DELAYS_S[2:], gaussian(rng, 40, 1), 1e-3, rng, num_paths=1))
    assert not reply["rms_delay_spread_s"].any()
