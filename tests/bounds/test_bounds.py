import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from app.bounds.fading import inverse_moment
from app.bounds.multipath import exact_bounds
from app.bounds.rayleigh import rayleigh_toa_std_s
from app.bounds.request import compute_bounds
from app.bounds.single_path import corollary_1_bounds, single_path_bounds
from app.models.bounds import BoundsReply
from app.numerics.sparse.cramer_rao import cramer_rao
from app.settings import Limits
from tests.channels import DELAYS_S, GAINS, LTE, PAPER, SAMPLE_S, codes, fisher_bounds, gaussian, vectors
from tests.wire import dumps, pack, unpack

CHANNEL = {"layout": PAPER.settings["layout"], "toa_s": DELAYS_S, "noise_variance": 0.01}
FIXED = CHANNEL | {"amplitudes": GAINS}
FADING = CHANNEL | {"powers_db": [0, -3, -6], "antennas": 3, "trials": 20}
OPEN_COMB = {"type": "dft", "subcarrier_spacing_hz": 15e3, "start": 5}
WALSH = {"type": "wht", "size": 64, "chip_rate_hz": 1e7}


def bounds(request):
    return compute_bounds(request, Limits())


def test_the_exact_and_one_path_bounds_invert_the_fisher_matrix(rng):
    hz, noise, powers = LTE.hz[20:], np.array([0.01, 0.2]), rng.uniform(0.2, 3, 80)
    for paths in (3, 1):
        delays_s, gains = DELAYS_S[:paths] / 5, GAINS[:, :paths]
        expected = np.vstack(fisher_bounds(hz, delays_s, gains, noise[:, None] / powers))
        assert_allclose(np.vstack(exact_bounds(hz, delays_s, gains, noise, powers)), expected, rtol=1e-6)
    assert_allclose(np.vstack(single_path_bounds(hz, gains, noise, powers)), expected, rtol=1e-6)
    assert len(cramer_rao.signatures) == 1


@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.parametrize("is_real", [True, False])
def test_corollary_1_against_samples_in_time(step, is_real):
    half, samples, gain, noise = 5, 41, 0.7, 0.02
    bins = step * np.arange(-half, half + 1)

    def pulse(delay):
        return np.cos(2 * np.pi * np.outer(np.arange(samples) / samples - delay, bins)).mean(1)

    slope = gain * (pulse(0.3 + 1e-6) - pulse(0.3 - 1e-6)) / 2e-6
    toa_std, amplitude_std = corollary_1_bounds(half, samples, np.array([[gain]]), noise, step, is_real)
    assert_allclose(toa_std**2, (noise if is_real else noise / 2) / (slope @ slope), rtol=1e-7)
    assert_allclose(amplitude_std**2, noise / np.sum(pulse(0.3) ** 2), rtol=1e-12)
    esnr = (1 if is_real else 2) * gain**2 / noise
    assert_allclose(toa_std**2, 3 * 11 / samples / (4 * np.pi**2 * step**2 * 30 * esnr), rtol=1e-12)


def test_inverse_moments_against_closed_forms_and_quadrature():
    for antennas in (3, 1024):
        assert_allclose(inverse_moment(np.ones(antennas)), 1 / (antennas - 1), rtol=1e-11)
        assert_allclose(inverse_moment(np.ones(antennas), 2), 1 / (antennas - 1) / (antennas - 2), rtol=1e-11)
    assert_allclose(inverse_moment(np.array([2, 1e-9])), math.log(2e9) / (2 - 1e-9), rtol=1e-11)
    values = np.array([0.3, 0.9, 1.8])
    expected = integrate.quad(lambda s: s / np.prod(1 + s * values), 0, np.inf)[0]
    assert_allclose(inverse_moment(values, 2), expected, rtol=1e-8)


def test_fading_statistics_against_plain_samples(rng):
    antennas, delays_s, powers = 8, np.array([0, 0.6 * SAMPLE_S]), np.array([1, 0.1])
    lags = np.subtract.outer(np.arange(antennas), np.arange(antennas))
    correlation, noise = 0.6 ** abs(lags) * np.exp(0.4j * lags), np.linspace(0.01, 0.02, antennas)
    pulse = np.hanning(65)[1:-1]
    changes = {"toa_s": delays_s, "powers_db": [0, -10], "noise_variance": noise, "pulse_spectrum": pulse}
    reply = bounds(FADING | changes | {"antennas": antennas, "correlation": correlation, "trials": 2000})
    draws = np.linalg.cholesky(correlation) @ gaussian(rng, 4000, antennas, 2) * np.sqrt(powers)
    exact = [exact_bounds(PAPER.hz, delays_s, gains, noise, pulse**2) for gains in draws]
    alone = [single_path_bounds(PAPER.hz, gains, noise, pulse**2) for gains in draws]
    for group, samples in (("monte_carlo", exact), ("rayleigh", alone)):
        variances = np.array([sample[0] for sample in samples]) ** 2
        assert_allclose(reply[group]["toa_std_s"], np.sqrt(variances.mean(0)), rtol=0.02)
        assert_allclose(reply[group]["toa_variance_std_s2"], variances.std(0), rtol=0.1)
    expected = np.sqrt(np.mean([sample[1] ** 2 for sample in exact], 0))
    assert_allclose(reply["monte_carlo"]["amplitude_std"], expected, rtol=0.04)


def test_the_rayleigh_bound_falls_as_the_root_of_antennas_less_one():
    fixed_s = fisher_bounds(PAPER.hz, [0.0], [[2.0]], 0.1)[0][0]
    assert_allclose(rayleigh_toa_std_s(PAPER.hz, 4.0, 0.1, 5), fixed_s / 2, rtol=1e-7)
    assert rayleigh_toa_std_s(PAPER.hz, 4.0, 0.1, 1) == rayleigh_toa_std_s(PAPER.hz, 0.0, 0.1, 5) == math.inf


def test_the_seed_decides_the_draws():
    first, again, other = (bounds(FADING | {"seed": seed})["monte_carlo"]["toa_std_s"] for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize("is_walsh", [False, True])
def test_the_exact_bound_is_that_of_estimate(estimate, rng, is_walsh):
    count = 32 if is_walsh else 63
    shared = {"layout": WALSH if is_walsh else OPEN_COMB | {"step": 12}, "noise_variance": [1e-6, 3e-6]}
    shared["reference"] = 3 * gaussian(rng, count)
    pilots = gaussian(rng, 2, count) * 1e-3
    if is_walsh:
        # Codes 32..63 of the Hadamard matrix, through the channel by circular convolution.
        rows = (-1.0) ** np.bitwise_count(np.arange(32, 64)[:, None] & np.arange(64)) / 8
        response = GAINS @ vectors(np.fft.fftfreq(64, 1e-7), DELAYS_S).T
        pilots += np.fft.ifft(np.fft.fft(shared["reference"] @ rows) * response) @ rows.T
    else:
        pilots += shared["reference"] * (GAINS @ vectors((5 + 12 * np.arange(count)) * 15e3, DELAYS_S).T)
    found = estimate(shared | {"pilots": pilots, "num_paths": 3})
    reply = bounds(shared | {"toa_s": found["toa_s"], "amplitudes": found["amplitudes"]})
    for name in ("toa_std_s", "amplitude_std"):
        assert_allclose(reply["crb"][name], found["crb"][name], rtol=1e-6)
    assert_allclose(reply["snr_db"], found["snr_db"], atol=0.01)


def test_every_layout_has_bounds(http):
    for entry in http.get("/layouts").json()["layouts"]:
        request = FADING | {"layout": entry["example"], "toa_s": 0, "powers_db": 0}
        reply = http.post("/bounds", content=dumps(request)).json()
        if reply.get("error", {}).get("field") == "pilot_count":
            reply = http.post("/bounds", content=dumps(request | {"pilot_count": 16})).json()
        assert_allclose(reply["monte_carlo"]["toa_std_s"], reply["rayleigh"]["toa_std_s"], rtol=1e-9)


def test_the_example_and_both_encodings(http):
    body = http.get("/openapi.json").json()["paths"]["/bounds"]["post"]["requestBody"]
    reply = BoundsReply.model_validate(http.post("/bounds", json=body["content"]["application/json"]["example"]).json())
    assert_allclose(reply.noise_variance, (1 + 10**-0.6) / 100, rtol=1e-12)
    real = unpack(
        http.post("/bounds", content=pack(FIXED | {"amplitudes": abs(GAINS) + 0j, "real_valued": True})).content
    )
    assert_allclose(real["real_single_path"]["toa_std_s"], 2**0.5 * real["single_path"]["toa_std_s"], rtol=1e-12)


@pytest.mark.parametrize(
    ("request_", "group", "missing", "reasons"),
    [
        (FADING | {"antennas": 1}, "monte_carlo", [1, 1, 1], {"no_mean", "no_spread"}),
        (FADING | {"correlation": np.ones((3, 3))}, "rayleigh", [1, 1, 1], {"no_mean", "no_spread"}),
        (FADING | {"antennas": 2, "correlation": [[1, 0.5], [0.5, 1]]}, "rayleigh", [0, 0, 0], {"no_spread"}),
        (FADING | {"toa_s": [0, 0, 1e-6]}, "monte_carlo", [1, 1, 0], {"coincident_paths"}),
        (FADING | {"powers_db": [300, -300, 0], "noise_variance": 1e-100}, "monte_carlo", [0, 0, 0], set()),
        (FIXED | {"toa_s": [0, 1e-6, 25.55e-6 / 8]}, "crb", [1, 0, 1], {"coincident_paths"}),
        (FIXED | {"toa_s": [0, 1e-10, 2e-10]}, "crb", [1, 1, 1], {"unresolved_paths"}),
        (FIXED | {"amplitudes": GAINS * [1, 0, 1e-200]}, "crb", [0, 1, 0], {"zero_gain"}),
        (FIXED | {"amplitudes": GAINS * 0}, "crb", [1, 1, 1], {"zero_gain"}),
    ],
)
def test_a_bound_that_does_not_exist_is_null_with_the_reason(http, request_, group, missing, reasons):
    reply = http.post("/bounds", content=dumps(request_)).json()
    assert [value is None for value in np.ravel(reply[group]["toa_std_s"])[:3]] == missing
    assert codes(reply) == reasons


@pytest.mark.parametrize(
    ("request_", "status", "words"),
    [
        (FADING | {"trials": 10**9}, 413, "MAX_TRIALS"),
        (FADING | {"antennas": 10**9}, 413, "MAX_ANTENNAS"),
        (FADING | {"toa_s": [0] * 200, "powers_db": [0] * 200}, 413, "MAX_PATHS"),
        (FADING | {"layout": OPEN_COMB, "pilot_count": 10**12}, 413, "MAX_PILOTS"),
        (FADING | {"antennas": 1000, "trials": 10**5}, 413, "MAX_WORK_S"),
        (FADING | {"layout": OPEN_COMB}, 422, "pilot_count is required"),
        (FADING | {"layout": WALSH, "pilot_count": 7}, 422, "power of two"),
        (FADING | {"layout": OPEN_COMB, "pilot_count": 5}, 422, "at most 2"),
        (FADING | {"powers_db": [0, 0, 4000]}, 422, "300 dB"),
        (FADING | {"correlation": np.eye(2) + 0j}, 422, "3 antennas"),
        (FADING | {"correlation": 2 * np.eye(3)}, 422, "diagonal"),
        (FADING | {"correlation": np.tri(3)}, 422, "transpose"),
        (FADING | {"correlation": 1.9 * np.eye(3) - 0.9}, 422, "semi-definite"),
        (FIXED | {"snr_db": 10}, 422, "not both"),
        (FIXED | {"noise_variance": 0}, 422, "variance of 0"),
        (FIXED | {"amplitudes": GAINS * np.nan}, 422, "missing"),
        (FIXED | {"amplitudes": GAINS.T}, 422, "[antennas][paths]"),
        (FIXED | {"amplitudes": GAINS * 0, "noise_variance": None, "snr_db": 0}, 422, "no power"),
        (FIXED | {"toa_s": [DELAYS_S, 2 * DELAYS_S]}, 422, "rows that differ"),
        (FIXED | {"toa_s": [0, 1, 1e308]}, 422, "in seconds"),
        (FIXED | {"pulse_spectrum": np.zeros(63)}, 422, "fewer than"),
        (FIXED | {"real_valued": True}, 422, "real amplitudes"),
    ],
)
def test_a_refusal_names_its_cause(http, request_, status, words):
    reply = http.post("/bounds", content=dumps(request_ | {"id": 7}))
    assert (reply.status_code, reply.json()["id"]) == (status, 7)
    assert words in reply.json()["error"]["message"]
