"""The equaliser, against the textbook's formula in its other form, and against the errors that it makes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.receiver.data.equaliser import lmmse_equalise
from tests.channels import gaussian


@pytest.mark.parametrize(("rows", "ports"), [(1, 1), (4, 2), (2, 3)])
def test_it_is_the_unbiased_lmmse_filter(rng, rows, ports):
    channel, received, noise = gaussian(rng, rows, ports, 5), gaussian(rng, rows, 5), rng.uniform(0.1, 1, (rows, 5))
    data, variance = lmmse_equalise(received, channel, noise, is_spread=False)
    for n in range(5):
        h = channel[..., n]
        g = h.conj().T @ np.linalg.inv(h @ h.conj().T + np.diag(noise[:, n]))
        gains = np.diag(g @ h).real
        assert_allclose(data[:, n], g @ received[:, n] / gains)
        assert_allclose(variance[:, n], 1 / gains - 1)


@pytest.mark.parametrize("is_spread", [False, True])
def test_its_error_variance_is_the_true_one(rng, is_spread):
    channel, sent = gaussian(rng, 3, 2, 20_000), np.exp(2j * np.pi * rng.random((2, 20_000)))
    on_air = np.fft.fft(sent, norm="ortho") if is_spread else sent
    received = np.einsum("apn,pn->an", channel, on_air) + 0.5 * gaussian(rng, 3, 20_000)
    data, variance = lmmse_equalise(received, channel, np.full((3, 20_000), 0.25), is_spread)
    assert np.mean(abs(data - sent) ** 2 / variance) == pytest.approx(1, abs=0.015)
