"""Pilots at listed frequencies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import chanest
from app.errors import RequestError
from tests.channels import gaussian, squared_error, vectors

DELAYS_S, GAINS = np.array([7.3e-9, 52.1e-9]), np.array([[0.5, 0.2j], [0.1j, -0.3]])
SWEEPS = {
    "even": np.linspace(1e9, 1.1e9, 31),
    "falling": np.geomspace(2.6e9, 2e9, 75),
    "segments": np.r_[np.linspace(2.4e9, 2.5e9, 51), np.linspace(2.55e9, 2.7e9, 38)],
    "scattered": np.random.default_rng(1).uniform(5e9, 5.4e9, 120),
    "baseband": (np.arange(-20, 20) + 0.5) * 4e6,
}


def request_at(hz, noise=0.0, **fields):
    return {
        "pilots": GAINS @ vectors(hz, DELAYS_S).T + noise,
        "layout": {"type": "frequencies", "frequencies_hz": hz},
    } | fields


@pytest.mark.parametrize("name", SWEEPS)
def test_paths_and_response_are_exact_with_phases_at_the_carrier(estimate, name):
    hz = SWEEPS[name]
    reply = estimate(request := request_at(hz))
    carrier_hz = 0 if name == "baseband" else hz[abs(hz - (hz.min() + hz.max()) / 2).argmin()]
    assert_allclose(reply["toa_s"], [DELAYS_S] * 2, rtol=1e-7)
    assert_allclose(reply["amplitudes"], GAINS * vectors([carrier_hz], DELAYS_S), atol=1e-7)
    assert_allclose(reply["frequency_response"], request["pilots"], atol=1e-7)
    assert (reply["subcarriers"].tolist(), reply["warnings"]) == (list(range(len(hz))), [])


def test_an_uneven_sweep_is_at_its_bound(estimate, rng):
    hz, variance = SWEEPS["falling"], 1e-6
    replies = [estimate(request_at(hz, variance**0.5 * gaussian(rng, 2, len(hz)), num_paths=2)) for _ in range(100)]
    # The paths are far apart, so each has the bound of a lone one.
    bound_s = np.sqrt(variance / (8 * np.pi**2 * len(hz) * hz.var() * np.sum(abs(GAINS) ** 2, axis=0)))
    assert_allclose(
        np.sqrt(np.mean([(each["toa_s"][0] - DELAYS_S) ** 2 for each in replies], axis=0)), bound_s, rtol=0.2
    )
    assert_allclose(replies[0]["crb"]["toa_std_s"][0], bound_s, rtol=0.15)


def test_subcarriers_are_places_in_the_list(estimate, rng):
    hz = SWEEPS["falling"]
    request = request_at(hz, 1e-3 * gaussian(rng, 2, len(hz)), output={"subcarriers": [40, 3]})
    request["pilots"][:, 40], request["pilots"][0, 7] = 3, np.nan
    reply = estimate(request)
    assert reply["outlier_subcarriers"].tolist() == [40]
    assert squared_error(reply["frequency_response"], request_at(hz[[40, 3]])["pilots"]) < 1e-6


def test_the_simulator_sends_on_the_listed_frequencies():
    hz = SWEEPS["scattered"]
    channel = {"type": "paths", "toa_s": DELAYS_S, "powers_db": [0, -3]}
    frame = chanest.simulate(layout=request_at(hz)["layout"], channel=channel).frames[0]
    carrier_hz = hz[abs(hz - (hz.min() + hz.max()) / 2).argmin()]
    for values in (frame.request["pilots"], frame.truth.frequency_response):
        assert_allclose(values, frame.truth.amplitudes @ vectors(hz - carrier_hz, DELAYS_S).T, atol=1e-9)


@pytest.mark.parametrize(
    ("hz", "fields", "cause"),
    [
        (np.array([1e9, 2e9, 1e9]), {}, "1000000000 is repeated"),
        (np.geomspace(1e3, 6e9, 400), {}, "too close"),
        (SWEEPS["even"], {"output": {"subcarriers": [31]}}, "from 0 to 30"),
    ],
)
def test_what_cannot_be_is_named(estimate, hz, fields, cause):
    with pytest.raises(RequestError, match=cause):
        estimate(request_at(hz, **fields))


@pytest.mark.parametrize("name", ["falling", "scattered"])
def test_the_side_lobes_of_uneven_pilots_do_not_count_as_spread(estimate, rng, name):
    powers = abs(GAINS) ** 2 / np.sum(abs(GAINS) ** 2, axis=1, keepdims=True)
    reply = estimate(request_at(SWEEPS[name], 1e-3 * gaussian(rng, 2, len(SWEEPS[name])), estimator="lmmse"))
    assert_allclose(reply["rms_delay_spread_s"], np.ptp(DELAYS_S) * np.sqrt(powers.prod(axis=1)), rtol=0.02)
