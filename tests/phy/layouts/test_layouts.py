import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import hadamard

from app.errors import RequestError
from tests.channels import DELAYS_S, GAINS, PAPER, Comb, codes, gaussian, vectors

WIFI = Comb(np.r_[-26:0, 1:27], 312.5e3, (-0.4e-6, 2e-6))
DFT = {"type": "dft", "subcarrier_spacing_hz": WIFI.spacing_hz}


def test_pilots_in_any_order_with_reference_symbols(estimate, rng):
    comb = Comb(rng.permutation(256)[:70] - 100, 78125.0, (0, 2e-6))
    reference = rng.uniform(0.2, 5, 70) * np.exp(2j * np.pi * rng.random(70))
    reply = estimate(comb.settings | {"pilots": comb.pilots(DELAYS_S, GAINS) * reference, "reference": reference})
    assert_array_equal(reply["subcarriers"], comb.band)
    assert_allclose(reply["frequency_response"], comb.response(DELAYS_S, GAINS), atol=1e-6)


def test_noise_variance_is_that_of_the_pilots_as_sent(estimate, rng):
    comb = Comb(np.arange(2000), 1e4, (0, 2e-6))
    reference = rng.uniform(10, 50, 2000).astype(complex)
    pilots = comb.pilots(DELAYS_S, GAINS) * reference + 3 * gaussian(rng, 2, 2000)
    assert_allclose(
        estimate(comb.settings | {"pilots": pilots, "reference": reference})["noise_variance"], 9, rtol=0.05
    )


def test_fft_bins_with_empty_carriers(estimate):
    bins = np.zeros((2, 64), complex)
    bins[:, WIFI.subcarriers] = WIFI.pilots(DELAYS_S, GAINS)
    bins[0, 5] = np.nan
    request = {"layout": DFT | {"start": 0, "indexing": "fft", "fft_size": 64}, "pilots": bins}
    reply = estimate(request)
    assert codes(reply) == {"null_pilots"}
    assert_array_equal(reply["subcarriers"], np.r_[32:64, 0:32])
    assert_allclose(reply["toa_s"][0], DELAYS_S, atol=1e-13)
    chosen = estimate(request | {"output": {"subcarriers": [63, 1]}})["frequency_response"]
    assert_allclose(chosen, GAINS @ vectors(np.array([-1, 1]) * WIFI.spacing_hz, DELAYS_S).T, atol=1e-6)


def test_a_comb_among_zeros_gets_the_window_of_that_comb(estimate):
    pilots = Comb(np.arange(-64, 64), WIFI.spacing_hz, None).pilots([-30e-9, 500e-9], GAINS[:, :2])
    reply = estimate({"layout": DFT | {"start": -64}, "pilots": pilots * (np.arange(128) % 4 == 0)})
    assert_allclose(reply["toa_s"][0], [-30e-9, 500e-9], atol=1e-13)
    assert "window_narrowed" in codes(reply)


def test_the_window_picks_the_alias(estimate):
    period_s = 25.55e-6 / 8
    reply = estimate(PAPER.request(DELAYS_S + 3 * period_s, GAINS, delay_window_s=[3 * period_s, 4 * period_s]))
    assert_allclose(reply["toa_s"][0], DELAYS_S + 3 * period_s, atol=1e-13)
    assert_allclose(reply["amplitudes"], GAINS, atol=1e-6)


def numbered(ordering):
    """The number of each Hadamard row: its sign changes, or its place in Paley's product of square waves."""
    rows = hadamard(64)
    if ordering == "sequency":
        return (np.diff(rows) != 0).sum(1)
    waves = 1 - 2 * (np.arange(64) // (32 >> np.arange(6))[:, None] % 2)
    paley = np.array([np.prod(waves ** (n >> np.arange(6) & 1)[:, None], axis=0) for n in range(64)])
    return (rows @ paley.T).argmax(1) if ordering == "dyadic" else np.arange(64)


@pytest.mark.parametrize("ordering", ["hadamard", "sequency", "dyadic"])
@pytest.mark.parametrize("pilot_codes", [range(16, 32), range(32, 64), range(16), range(64)])
@pytest.mark.parametrize("is_binary", [False, True])
def test_walsh_pilots_among_data(estimate, rng, ordering, pilot_codes, is_binary):
    delays_s, transform = np.array([0.7e-6, 5.3e-6]), hadamard(64) / 8
    channel = GAINS[:, :2] @ vectors(np.fft.fftfreq(64, 1 / 1.2288e6), delays_s).T
    symbols = rng.choice([-1.0, 1.0], 64) if is_binary else gaussian(rng, 64)
    received = np.fft.ifft(channel * np.fft.fft(symbols @ transform)) @ transform
    chosen = rng.permutation(pilot_codes)
    layout = {"type": "wht", "size": 64, "chip_rate_hz": 1.2288e6, "ordering": ordering}
    layout["codes"] = numbered(ordering)[chosen]
    reply = estimate({"layout": layout, "pilots": received[:, chosen], "reference": symbols[chosen]})
    assert_allclose(reply["toa_s"][0], delays_s, atol=1e-11)
    assert_allclose(reply["frequency_response"], np.fft.fftshift(channel, 1), atol=1e-5)


def test_a_walsh_coefficient_cannot_be_missing(estimate):
    pilots = np.r_[np.ones(15), np.nan].astype(complex)
    with pytest.raises(RequestError, match="lacks coefficient 15"):
        estimate({"layout": {"type": "wht", "size": 64, "chip_rate_hz": 1e6}, "pilots": pilots})
