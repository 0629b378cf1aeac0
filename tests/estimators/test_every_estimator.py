"""One suite over the whole registry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.estimators.registry import load_registry
from app.models.reply import EstimateReply
from chanest.encoding import Encoding, encode
from tests.channels import DELAYS_S, GAINS, LTE, PAPER, WIDE, Comb, codes, decibels, gaussian, squared_error

pytestmark = pytest.mark.parametrize("name", list(load_registry()))


def test_the_reply_is_what_the_schema_says(estimate, name, rng):
    request = PAPER.request(DELAYS_S, np.vstack([GAINS, [0, 0, 0]]), estimator=name)
    EstimateReply.model_validate_json(encode(estimate(request), Encoding.JSON))


@pytest.mark.parametrize("comb", [PAPER, LTE, WIDE])
@pytest.mark.parametrize("noise", [0.1, 1e-3])
def test_error_and_noise_variances_are_honest(estimate, name, comb, noise, rng):
    errors, replies = [], []
    for _ in range(40):
        gains = np.abs(GAINS) * np.exp(2j * np.pi * rng.random(GAINS.shape))
        replies.append(estimate(comb.request(DELAYS_S, gains, noise, rng, estimator=name)))
        errors.append(squared_error(replies[-1]["frequency_response"], comb.response(DELAYS_S, gains)))
    assert np.mean(errors) < 0.7 * noise
    assert abs(decibels(np.mean([reply["error_variance"] for reply in replies]) / np.mean(errors))) < 1.5
    assert abs(decibels(np.mean([reply["noise_variance"] for reply in replies]) / noise)) < 0.4
    snr_db = np.mean([reply["snr_db"] for reply in replies], 0)
    assert_allclose(snr_db, decibels((abs(GAINS) ** 2).sum(1) / noise), atol=0.7)
    assert sum(bool(reply["warnings"]) for reply in replies) <= 2


def test_dead_antennas_keep_their_rows(estimate, name, rng):
    request = PAPER.request(DELAYS_S, GAINS, 0.01, rng, estimator=name)
    alive = estimate(request)
    reply = estimate(request | {"pilots": np.vstack([np.zeros(63), request["pilots"], np.full(63, np.nan)])})
    assert "dead_antenna" in codes(reply)
    assert reply["num_paths"].tolist() == [0, *alive["num_paths"], 0]
    assert_allclose(reply["frequency_response"], np.pad(alive["frequency_response"], [(1, 1), (0, 0)]), atol=1e-12)
    silent = estimate(request | {"pilots": np.zeros((2, 63), complex)})
    assert codes(silent) == {"dead_antenna", "no_paths"}
    assert not silent["frequency_response"].any()


def test_a_band_of_many_samples(estimate, name, rng):
    comb = Comb(np.arange(-2000, 2000, 2), 120e3, (-0.2e-6, 1.6e-6))
    reply = estimate(comb.request(DELAYS_S, GAINS, 0.01, rng, estimator=name))
    assert squared_error(reply["frequency_response"], comb.response(DELAYS_S, GAINS)) < 0.0055


@pytest.mark.parametrize("pilots", [2, 3, 5])
def test_the_fewest_pilots_give_a_finite_reply(estimate, name, pilots, rng):
    layout = {"type": "dft", "subcarrier_spacing_hz": 1e3, "start": 0}
    reply = estimate({"estimator": name, "layout": layout, "pilots": gaussian(rng, 2, pilots)})
    assert reply["frequency_response"].shape == (2, pilots)
    assert np.isfinite(reply["error_variance"]).all()
