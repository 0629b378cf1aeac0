"""Each claimed error against the true one, where a fit is likeliest to be too sure."""

import numpy as np
import pytest

from app.errors import RequestError
from app.models.request import Defaults
from app.pipeline import Pipeline
from tests.channels import gaussian, vectors

ESTIMATORS = ["auto", "scs-fri", "fri", "lmmse", "lowpass"]


def frame(rng, pilots, antennas, delays, noise, powers=None):
    """The request and the true response, for delays in units of the pilots' range."""
    layout = {"type": "dft", "subcarrier_spacing_hz": 1.0, "start": -(pilots // 2)}
    powers = np.full(len(delays), 1 / len(delays)) if powers is None else powers
    truth = gaussian(rng, antennas, len(delays)) * np.sqrt(powers) @ vectors(np.arange(pilots) - pilots // 2, delays).T
    return {"layout": layout, "pilots": truth + np.sqrt(noise) * gaussian(rng, *truth.shape)}, truth


def too_sure(reply, truth):
    return np.mean(abs(reply["frequency_response"] - truth) ** 2) / reply["error_variance"].mean()


def alarms(reply):
    return {each["code"]: each["message"] for each in reply["warnings"] if each["level"] == "warning"}


@pytest.mark.parametrize("pilots", [6, 8, 12])
def test_auto_on_few_pilots_does_not_take_noise_for_channel(estimate, rng, pilots):
    for _ in range(60):
        request, truth = frame(rng, pilots, 4, rng.uniform(0, 0.6, 3), 0.01)
        reply = estimate(request | {"estimator": "auto"})
        assert reply["noise_variance"].min() > 0.001
        assert too_sure(reply, truth) < 10 or "no_paths" in alarms(reply)


@pytest.mark.parametrize("estimator", ["scs-fri", "fri"])
@pytest.mark.parametrize("noise", [6.3, 60])
def test_missed_paths_count_in_the_error(estimate, rng, estimator, noise):
    ratios = []
    for _ in range(30):
        request, truth = frame(rng, 64, 4, rng.exponential(0.03, 40), noise)
        ratios.append(too_sure(estimate(request | {"estimator": estimator}), truth))
    assert 0.3 < np.mean(ratios) < 2


def test_strong_sparse_paths_claim_what_their_unknowns_cost(estimate, rng):
    """Each path has an amplitude on each antenna, and half a complex unknown that they share."""
    claims = [estimate(frame(rng, 64, 4, [0.1, 0.3, 0.55], 0.01)[0])["error_variance"].mean() for _ in range(30)]
    assert np.mean(claims) == pytest.approx(3 * (1 + 0.5 / 4) * 0.01 / 64, rel=0.1)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("pilots", [12, 100])
def test_a_cluster_within_the_resolution_widens_the_first_arrival(estimate, rng, estimator, pilots):
    lags, sigmas = np.array([0, 0.2, 0.45, 0.6]) / pilots, []
    for _ in range(60):
        request, _ = frame(rng, pilots, 1, 0.1 + lags, 0.001)
        reply = estimate(request | {"estimator": estimator, "delay_window_s": [0, 0.5]})
        sigmas.append(abs(reply["first_arrival_s"][0] - 0.1) / reply["first_arrival_std_s"][0])
    assert np.mean(np.array(sigmas) > 4) < 0.15  # In the rest, the cluster happens to pass for one path.


def test_a_path_that_drifts_alone_stays_within_its_tracked_bound(rng):
    pipeline, sigmas = Pipeline(), []
    for _ in range(3):
        series = pipeline.start_series(Defaults(estimator="scs-fri"), is_tracked=True)
        for index in range(40):
            delays = np.array([5.2, 14.7 + 0.01 * index, 25.1]) / 64
            reply = pipeline.estimate(frame(rng, 64, 2, delays, 0.1)[0], series)
            if reply["num_paths"][0] == 3:
                sigmas.append((reply["toa_s"][0, 1] - delays[1]) / reply["crb"]["toa_std_s"][0, 1])
    assert 0.7 < np.sqrt(np.mean(np.square(sigmas))) < 1.5


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("missing", [[31], [10, 11, 12, 40]])
def test_missing_pilots_are_bridged_and_only_noted(estimate, rng, estimator, missing):
    request, truth = frame(rng, 53, 2, [0.04, 0.18], 1e-4)
    request["pilots"][:, missing] = np.nan
    reply = estimate(request | {"estimator": estimator})
    assert abs(reply["frequency_response"] - truth).max() < 0.05
    assert 0.4 < too_sure(reply, truth) < 2.5
    assert not alarms(reply)


@pytest.mark.parametrize("mark", [9.9e37, -9.91e37j, 9.9e37 * np.exp(1j), 3.4028235e38, 1e9])
def test_a_mark_of_overflow_is_left_out(estimate, rng, mark):
    request, _ = frame(rng, 52, 2, [0.04, 0.18], 1e-4)
    request["pilots"][1, 12] = mark
    reply = estimate(request)
    assert reply["toa_s"] == pytest.approx(np.array([[0.04, 0.18]] * 2), abs=2e-4)
    assert alarms(reply).keys() == {"outlier_pilots"}
    assert "on antenna 1: subcarrier -14." in alarms(reply)["outlier_pilots"]
    assert reply["outlier_subcarriers"].tolist() == [-14]


def test_an_antenna_of_nothing_but_marks_is_the_dead_one(estimate, rng):
    request, _ = frame(rng, 52, 2, [0.04, 0.18], 1e-4)
    request["pilots"][0] = 9.91e37
    assert estimate(request)["num_paths"].tolist() == [0, 2]


def test_a_mark_among_walsh_codes_is_refused(estimate, rng):
    pilots = gaussian(rng, 1, 16)
    pilots[0, 5] = 9.9e37
    with pytest.raises(RequestError, match="mark of overflow as coefficient 5"):
        estimate({"layout": {"type": "is-95"}, "pilots": pilots})


@pytest.mark.parametrize(("fault", "code"), [(3.0, "outlier_pilots"), (9.9e37, "outlier_pilots"), (0, "null_pilots")])
def test_warnings_on_a_sweep_give_frequencies(estimate, rng, fault, code):
    request, _ = frame(rng, 101, 1, [0.04, 0.18], 1e-4)
    request["pilots"][0, 30] = fault
    reply = estimate(request | {"layout": {"type": "frequencies", "frequencies_hz": 3.4e9 + 5e6 * np.arange(101)}})
    assert ": 3.55 GHz." in alarms(reply)[code]
    assert "every antenna" not in alarms(reply)[code]


@pytest.mark.parametrize("antennas", [2, 4])
def test_a_spur_is_put_on_its_own_antenna(estimate, rng, antennas):
    for _ in range(12):
        request, _ = frame(rng, 101, antennas, [0.04, 0.18], 1e-4)
        request["pilots"][1, 30] += 3
        assert "on antenna 1: subcarrier -20." in alarms(estimate(request))["outlier_pilots"]


@pytest.mark.parametrize("paths", [3, 60])
def test_a_calibration_for_each_antenna_is_weighed_and_raises_no_alarm(estimate, rng, paths):
    """Dividing by these gains raises the noise by several decibels, and weighting takes that back."""
    request, truth = frame(rng, 212, 16, rng.uniform(0, 0.1, paths), 1e-5)
    calibration, noise = gaussian(rng, *truth.shape), request["pilots"] - truth
    plain = estimate(request | {"estimator": "auto"})
    reply = estimate(request | {"estimator": "auto", "pilots": truth * calibration + noise, "calibration": calibration})
    errors = [np.mean(abs(each["frequency_response"] - truth) ** 2) for each in (reply, plain)]
    assert errors[0] < 1.4 * errors[1]
    assert 0.6 < too_sure(reply, truth) < 1.5
    assert reply["noise_variance"].mean() == pytest.approx(1e-5, rel=0.15)
    assert not alarms(reply)
