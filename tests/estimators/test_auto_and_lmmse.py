"""auto and lmmse against filters written out densely, and the warnings and statistics that come with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.errors import RequestError
from tests.channels import DELAYS_S, GAINS, LTE, PAPER, WIDE, Comb, codes, decibels, gaussian, squared_error, wiener

TAIL_S = 0.1e-6 + np.arange(500) * 4e-9
TAIL_POWERS = np.exp(-np.arange(500) / 75) / np.exp(-np.arange(500) / 75).sum()  # Decays in 300 ns.
EVEN_S = (np.arange(4000) + 0.5) / 4000 * 1.6e-6
EVERY = ["scs-fri", "fri", "auto", "lmmse", "lowpass"]


def diffuse_gains(rng, antennas):
    return gaussian(rng, antennas, len(TAIL_S)) * np.sqrt(TAIL_POWERS)


@pytest.mark.parametrize(
    ("options", "delays_s", "powers"),
    [
        ({}, EVEN_S, np.ones(4000)),
        ({"rms_delay_spread_s": 300e-9}, EVEN_S, np.exp(-EVEN_S / 300e-9)),
        ({"delays_s": DELAYS_S, "powers_db": [10, 0, -10]}, DELAYS_S, np.array([10, 1, 0.1])),
    ],
)
def test_lmmse_is_the_dense_wiener_filter(estimate, rng, options, delays_s, powers):
    request = PAPER.request(DELAYS_S, GAINS[:1], 0.1, rng, estimator="lmmse", noise_variance=0.1, options=options)
    power = np.mean(abs(request["pilots"]) ** 2) - 0.1
    expected = request["pilots"] @ wiener(PAPER, delays_s, power * powers / powers.sum(), 0.1)
    assert_allclose(estimate(request)["frequency_response"], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"profile": "exponential"}, "options.rms_delay_spread_s"),
        ({"profile": "even", "delays_s": [0]}, "options.delays_s"),
        ({"delays_s": [0, 1e-7], "powers_db": [0]}, "options.powers_db"),
        ({"delays_s": [0, 100]}, "options.delays_s"),
    ],
)
def test_a_wrong_profile_is_named(estimate, options, field):
    with pytest.raises(RequestError) as refusal:
        estimate(PAPER.request(DELAYS_S, GAINS, estimator="lmmse", options=options))
    assert refusal.value.field == field


@pytest.mark.parametrize("noise", [1, 1e-2, 1e-5])
def test_auto_is_near_the_oracle_on_a_diffuse_channel(estimate, rng, noise):
    oracle, ours, theirs, replies = wiener(WIDE, TAIL_S, TAIL_POWERS, noise), [], [], []
    for _ in range(6):
        gains = diffuse_gains(rng, 4)
        request, truth = WIDE.request(TAIL_S, gains, noise, rng, estimator="auto"), WIDE.response(TAIL_S, gains)
        replies.append(estimate(request))
        ours.append(squared_error(replies[-1]["frequency_response"], truth))
        theirs.append(squared_error(request["pilots"] @ oracle, truth))
    assert decibels(np.mean(ours) / np.mean(theirs)) < 1
    assert abs(decibels(np.mean([reply["error_variance"] for reply in replies]) / np.mean(ours))) < 1.5
    assert np.mean([reply["diffuse_fraction"] for reply in replies]) > 0.7
    assert_allclose(np.mean([reply["mean_delay_s"] for reply in replies]), 395e-9, rtol=0.15)
    assert_allclose(np.mean([reply["rms_delay_spread_s"] for reply in replies]), 290e-9, rtol=0.15)


def test_auto_tells_a_line_of_sight_from_its_tail(estimate, rng):
    gains = np.hstack([np.full((8, 1), np.sqrt(3)), diffuse_gains(rng, 8)])
    reply = estimate(WIDE.request(np.r_[20e-9, TAIL_S], gains, 0.01, rng, estimator="auto"))
    assert abs(reply["toa_s"][0, 0] - 20e-9) < 4 * reply["crb"]["toa_std_s"][0, 0] < 4e-9
    assert_allclose(reply["diffuse_fraction"].mean(), 1 / 4, atol=0.08)


def test_auto_on_a_sparse_channel_reports_its_paths(estimate):
    reply = estimate(LTE.request(DELAYS_S, GAINS, estimator="auto"))
    assert_allclose(reply["toa_s"][0], DELAYS_S, atol=1e-12)
    assert_allclose(reply["amplitudes"], GAINS, atol=1e-5)
    assert reply["diffuse_fraction"].max() < 1e-6


@pytest.mark.parametrize("jitter_s", [1e-9, 8e-9])
def test_auto_has_no_floor_where_delays_differ_between_antennas(estimate, rng, jitter_s):
    errors = []
    for _ in range(20):
        rows = [(DELAYS_S + rng.uniform(-jitter_s, jitter_s, 3), gaussian(rng, 1, 3)) for _ in range(4)]
        pilots = np.vstack([PAPER.pilots(*row, 1e-5, rng) for row in rows])
        reply = estimate(PAPER.settings | {"pilots": pilots, "estimator": "auto"})
        errors.append(squared_error(reply["frequency_response"], np.vstack([PAPER.response(*row) for row in rows])))
    # Three amplitudes and three real delays on each antenna.
    assert decibels(np.mean(errors) / (1e-5 * 4.5 / 63)) < 1


def test_auto_goes_band_by_band_where_the_profile_is_long(estimate, rng):
    comb = Comb(np.arange(-1500, 1500), 120e3, (0, 2.2e-6))
    delays_s = rng.uniform(0.1e-6, 2.1e-6, 1500)
    gains = gaussian(rng, 2, 1500) / np.sqrt(1500)
    reply = estimate(comb.request(delays_s, gains, 1e-3, rng, estimator="auto"))
    # The channel fills 720 of the 3000 dimensions.
    assert squared_error(reply["frequency_response"], comb.response(delays_s, gains)) < 1.3 * 1e-3 * 720 / 3000


@pytest.mark.parametrize("name", ["scs-fri", "fri"])
@pytest.mark.parametrize("fields", [{}, {"num_paths": 3}, {"num_paths": 3, "noise_variance": 1e-4}])
def test_path_models_warn_on_a_diffuse_channel(estimate, rng, name, fields):
    reply = estimate(WIDE.request(TAIL_S, diffuse_gains(rng, 2), 1e-4, rng, estimator=name, **fields))
    assert "'auto'" in next(warning["message"] for warning in reply["warnings"] if warning["code"] == "poor_fit")
    assert "energy_outside_window" not in codes(reply)


def test_a_fit_with_too_few_paths_owns_up_to_its_error(estimate, rng):
    reply = estimate(WIDE.request(DELAYS_S, GAINS, 1e-3, rng, num_paths=2))
    assert_allclose(reply["error_variance"], abs(GAINS[:, 2]) ** 2, rtol=0.1)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("comb", [PAPER, LTE])
def test_energy_outside_the_window_is_seen_and_counted(estimate, rng, name, comb):
    delays_s = np.array([0.5e-6, 1.45 * comb.window_s[1]])
    reply = estimate(comb.request(delays_s, [[1, 0.3], [1j, -0.3]], 1e-3, rng, estimator=name))
    assert "energy_outside_window" in codes(reply)
    assert_allclose(reply["error_variance"], 0.09, rtol=0.3)


@pytest.mark.parametrize("name", EVERY)
def test_delay_statistics_of_two_paths(estimate, rng, name):
    # Powers 1/5 and 4/5, 1 µs apart: the mean is 4/5 of the way, and the spread √(4/25) of it.
    reply = estimate(WIDE.request([0.21e-6, 1.21e-6], [[1, 2j]], 1e-3, rng, estimator=name))
    assert_allclose(reply["first_arrival_s"], 0.21e-6, atol=1e-9)
    assert_allclose(reply["mean_delay_s"], 1.01e-6, atol=3e-9)
    assert_allclose(reply["rms_delay_spread_s"], 0.4e-6, atol=3e-9)
    assert_allclose(reply["delay_window_s"], WIDE.window_s)
    assert_allclose(reply["delay_resolution_s"], 1 / 36e6, rtol=1e-12)
