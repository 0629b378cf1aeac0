"""Faults of real radios, on planted channels."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app.errors import RequestError
from app.estimators import Estimate, Estimator
from app.estimators.registry import load_registry
from app.pipeline import Pipeline
from app.settings import Limits
from benchmarks import faults
from benchmarks.accuracy.hardware import outcome
from benchmarks.accuracy.setting import Run
from benchmarks.faults import FAULTS, Case
from tests.channels import DELAYS_S, GAINS, LTE, PAPER, WIDE, Comb, codes, decibels, gaussian, squared_error, vectors

FEW = Run(seed=5, share=0.15)
ALARMS = {code for _, code in FAULTS.values() if code}
# The error of a fit of three paths that is told everything, and what each fault may add to it: pilots that are lost,
# noise that is added, or paths that a filter adds.
TOLD_DB = decibels(faults.NOISE_VARIANCE * 3.4 / len(faults.SUBCARRIERS))
COSTS_DB = {
    "A neighbour on a third of the band": 2.3,
    "Band edges 3 dB down": 7.8,
    "Ripple of ±1 dB": 4.8,
    "Clipping": 1.9,
    "Cables of different lengths": 1.1,
    "A spur between subcarriers": 0.6,
    "An interferer from one direction": 9.3,
    "Each antenna saved twice": 1.3,
    "One antenna 20 dB noisier": 14.2,
    "Four-bit values": 7.1,
    "An I/Q image 25 dB down": 3.1,
    "Group delay that rises at the edges": 7.2,
    "A tilt of 3 dB": 4,
    "A precoder for every four blocks": 3.6,
    "The band's halves swapped": 6.8,
}
SCATTER_DB = 0.7  # Of the mean error of so few frames.
LATE_NS = {
    "Group delay that rises at the edges": 17,
    "A tilt of 3 dB": 3,
    "A precoder for every four blocks": 0.7,
    "The band's halves swapped": 0.6,
}
WIFI = Comb(np.r_[-28:0, 1:29], 312.5e3, (-0.65e-6, 0.8e-6))
PATH_ESTIMATORS = pytest.mark.parametrize("name", ["scs-fri", "auto"])


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_costs_little(fault):
    result, code = outcome(fault, FEW, estimator="auto"), FAULTS[fault][1]
    assert result.error_db < TOLD_DB + COSTS_DB.get(fault, 0) + SCATTER_DB
    assert result.late_ns < LATE_NS.get(fault, 0.2)
    if code:
        assert np.mean([code in found for found in result.codes]) >= 0.75
    elif "image" not in fault:  # An image is in truth noise that the antennas share.
        assert not ALARMS & set().union(*result.codes)


@pytest.mark.parametrize("antennas", [1, 12])
@pytest.mark.parametrize("fault", ["A jammed block", "A second port", "Clipping", "Timing 3 µs late"])
def test_any_number_of_antennas(fault, antennas):
    assert outcome(fault, FEW, antennas).error_db < TOLD_DB + COSTS_DB.get(fault, 0) + 2 * SCATTER_DB


@pytest.mark.parametrize("fault", ["A sweep in four segments", "Cables of different lengths"])
def test_the_bounds_allow_for_not_knowing_the_fault(estimate, rng, fault):
    """Between steps, only the slope within each part tells a delay. With skews, only one antenna does."""
    over_bound = []
    for _ in range(30):
        case = FAULTS[fault][0](Case.sound(rng))
        reply = estimate(case.request)
        over_bound.append((reply["first_arrival_s"] - case.first_arrival_s) / reply["first_arrival_std_s"])
    assert 0.7 < np.sqrt(np.mean(np.square(over_bound))) < 1.35


def test_without_robust_the_pilots_count_at_face_value():
    for fields in ({"robust": False}, {"options": {"refine": False}, "num_paths": 3}):
        result = outcome("Leakage at the carrier", FEW, **fields)
        assert result.error_db > TOLD_DB + 10
        assert not ALARMS & set().union(*result.codes)


class Raw(Estimator):
    name, description = "raw", "The samples themselves."

    def estimate(self, observation, options):
        return Estimate(observation.samples.copy())


@pytest.mark.parametrize("name", ["raw", "lmmse", "lowpass", "fri"])
def test_every_estimator_is_defended(name, rng):
    registry = load_registry()
    registry.add(Raw())
    pipeline, sound = Pipeline(registry), Case.sound(rng)
    cases = sound, FAULTS["A jammed block on one antenna"][0](sound)
    clean, hit = (pipeline.estimate(case.request | {"estimator": name}) for case in cases)
    assert squared_error(hit["frequency_response"], sound.response) < 1.3 * squared_error(
        clean["frequency_response"], sound.response
    )
    assert_array_equal(hit["outlier_subcarriers"], faults.SUBCARRIERS[180:186])
    assert "antenna 3" in hit["warnings"][0]["message"]


def test_sound_frames_raise_no_alarm(estimate, rng):
    tail_s, alarms = np.arange(40) * 20e-9, []
    for comb in (PAPER, LTE, WIFI):
        for antennas in (1, 2, 8):
            for noise in (1, 0.03, 1e-4) * 4:
                for delays_s, sizes in ((DELAYS_S / 2, [1, 0.5, 0.3]), (tail_s, np.exp(-tail_s / 2e-7) / 2)):
                    gains = gaussian(rng, antennas, len(delays_s)) * sizes
                    alarms.append(bool(codes(estimate(comb.request(delays_s, gains, noise, rng))) & ALARMS))
    assert np.mean(alarms) < 0.02


def test_a_frame_that_cannot_be_checked_in_time_says_so(rng):
    pipeline = Pipeline(limits=Limits(max_work_s=10))
    job = pipeline.prepare(FAULTS["A jammed block"][0](Case.sound(rng)).request)
    assert "unchecked" in codes(pipeline.run(job, left_s=4))


def allocation(blocks):
    layout = faults.LAYOUT | {"resource_blocks": 106, "allocated_resource_blocks": blocks}
    band = (12 * np.array(blocks)[:, None] + np.arange(12)).ravel() - 636
    return layout, band[::2] * 30e3, band * 30e3


@PATH_ESTIMATORS
def test_a_split_allocation_finds_the_right_ambiguity_lobe(estimate, name, rng):
    layout, pilot_hz, _ = allocation([*range(14), *range(92, 106)])
    for delay_s in rng.uniform(0, 1e-6, 15):
        pilots = vectors(pilot_hz, [delay_s]).T * [[1], [1j]] + 0.1 * gaussian(rng, 2, len(pilot_hz))
        reply = estimate({"layout": layout, "pilots": pilots, "estimator": name})
        assert abs(reply["first_arrival_s"][0] - delay_s) < 1e-9


def test_ambiguity_lobes_that_noise_leaves_in_doubt_are_named(estimate, rng):
    layout, pilot_hz, _ = allocation([0, 1, 104, 105])
    frames = vectors(pilot_hz, [3e-7]).T + 0.5 * gaussian(rng, 30, 1, len(pilot_hz))
    wrong = [
        r
        for r in (estimate({"layout": layout, "pilots": f}) for f in frames)
        if abs(r["first_arrival_s"][0] - 3e-7) > 1e-8
    ]
    assert len(wrong) > 5
    assert all("ambiguous_delay" in codes(reply) for reply in wrong)


@PATH_ESTIMATORS
def test_an_interlace_is_estimated_nearly_as_if_the_delays_were_known(estimate, name, rng):
    (layout, pilot_hz, band_hz), errors = allocation(list(range(3, 100, 10))), []
    for _ in range(10):
        pilots = GAINS @ vectors(pilot_hz, DELAYS_S).T + 0.1 * gaussian(rng, 2, 60)
        reply = estimate({"layout": layout, "pilots": pilots, "estimator": name})
        errors.append(squared_error(reply["frequency_response"], GAINS @ vectors(band_hz, DELAYS_S).T))
        assert "energy_outside_window" not in codes(reply)
    assert decibels(np.mean(errors) / (0.01 * 3 / 60)) < 3.5


def test_a_default_window_follows_the_channel_and_a_given_one_is_a_wall(estimate, rng):
    case = Case.sound(rng).delayed(2e-6)
    reply = estimate(case.request)
    assert_allclose(reply["toa_s"][0], faults.DELAYS_S + 2e-6, atol=1e-9)
    assert reply["delay_window_s"][1] > 3.01e-6
    walled = estimate(case.request | {"delay_window_s": [0, 2.6e-6]})
    assert_array_equal(walled["delay_window_s"], [0, 2.6e-6])
    assert "energy_outside_window" in codes(walled)


def test_beside_another_port_the_error_is_honest(estimate, rng):
    cases = [FAULTS["A second port"][0](Case.sound(rng)) for _ in range(6)]
    replies = [estimate(case.request) for case in cases]
    errors = [
        squared_error(reply["frequency_response"], case.response) for reply, case in zip(replies, cases, strict=True)
    ]
    assert abs(decibels(np.mean([reply["error_variance"] for reply in replies]) / np.mean(errors))) < 2
    assert all(codes(reply) == {"other_port"} and reply["delay_window_s"][1] < 3e-6 for reply in replies)


def test_an_echo_half_the_range_away_is_no_port(estimate, rng):
    comb = Comb(np.arange(64), 1e5, (0, 1e-5))
    reply = estimate({"layout": comb.settings["layout"], "pilots": comb.pilots([1e-6, 6e-6], GAINS[:, :2], 1e-3, rng)})
    assert_allclose(reply["toa_s"][0], [1e-6, 6e-6], atol=3e-9)


@PATH_ESTIMATORS
def test_a_path_24_db_down_is_first_unless_the_range_is_less(estimate, name, rng):
    request = WIDE.request(DELAYS_S, [[0.063, 1, 0.4j], [0.063j, -1, 0.4]], 0.01, rng, estimator=name)
    reply = estimate(request)
    assert abs(reply["first_arrival_s"][0] - DELAYS_S[0]) < 4 * reply["first_arrival_std_s"][0] < 3e-9
    assert_allclose(estimate(request | {"first_arrival_range_db": 20})["first_arrival_s"], DELAYS_S[1], atol=1e-9)


@PATH_ESTIMATORS
def test_the_first_arrival_of_a_shaped_pulse_in_a_long_record(estimate, name, rng):
    cycles, layout = np.fft.fftfreq(512), {"type": "uwb", "form": "taps", "bandwidth_hz": 1e9}
    pulse = np.exp(-((cycles / 0.24) ** 2))
    for first in rng.uniform(380, 381, 4):
        delays = first + np.r_[0, 5 + np.arange(30) * 1.3]
        gains = np.r_[0.3, gaussian(rng, 30) * np.exp(-np.arange(30) / 10)]
        spectrum = (vectors(cycles, delays) @ gains + 0.15 * gaussian(rng, 512)) * pulse + 0.03 * gaussian(rng, 512)
        reply = estimate({"layout": layout, "pilots": np.fft.ifft(spectrum), "estimator": name})
        assert abs(reply["first_arrival_s"][0] * 1e9 - first) < 2e9 * reply["first_arrival_std_s"][0] < 2
        assert "shaped_pulse" in codes(reply)


def test_a_calibration_is_divided_out_exactly(estimate):
    radio = (
        vectors(WIFI.hz, [0, 4e-8]).T
        * np.sign(WIFI.subcarriers)
        / np.hypot(1, (WIFI.subcarriers / 25) ** 4)
        * [[3], [0.2]]
    )
    reply = estimate(WIFI.settings | {"pilots": WIFI.pilots(DELAYS_S / 2, GAINS) * radio, "calibration": radio})
    assert_allclose(reply["toa_s"][0], DELAYS_S / 2, atol=1e-12)
    assert_allclose(reply["amplitudes"], GAINS, atol=1e-5)
    assert_allclose(reply["frequency_response"], WIFI.response(DELAYS_S / 2, GAINS), atol=1e-5)


@pytest.mark.parametrize(
    ("calibration", "words"),
    [
        (np.ones((56, 2)), "transpose"),
        (np.ones((3, 56)), "3 rows"),
        (np.zeros(56), "all zeros"),
        (np.ones(55), "56 pilots"),
    ],
)
def test_a_wrong_calibration_is_refused(estimate, calibration, words):
    with pytest.raises(RequestError, match=words):
        estimate(WIFI.request(DELAYS_S / 2, GAINS, calibration=calibration + 0j))


@pytest.mark.parametrize("name", ["lmmse", "lowpass"])
def test_a_hole_at_the_carrier_gives_one_path_no_spread(estimate, name, rng):
    reply = estimate(WIFI.request([5e-8], [[1]], 1e-3, rng, estimator=name))
    assert reply["rms_delay_spread_s"][0] < 1e-8


def test_one_block_has_a_sane_snr(estimate, rng):
    block = Comb(np.arange(-6, 6, 2), 30e3, (-0.33e-6, 2.34e-6))
    assert np.nanmin([estimate(block.request(DELAYS_S, GAINS[:1], 0.1, rng))["snr_db"] for _ in range(300)]) > -12


def test_resolved_paths_keep_their_bounds_in_a_fit_of_128(estimate, rng):
    reply = estimate(WIDE.request(DELAYS_S, GAINS, 0.01, rng, num_paths=128, delay_window_s=[0, 8e-6]))
    nearest = abs(reply["toa_s"][0] - DELAYS_S[:, None]).argmin(axis=1)
    assert (reply["crb"]["toa_std_s"][0, nearest] < 3e-8).all()


def test_auto_says_when_the_model_does_not_fit(estimate, rng):
    case = replace(Case.sound(rng), fields={"noise_variance": faults.NOISE_VARIANCE / 30, "estimator": "auto"})
    assert codes(estimate(case.request)) & {"poor_fit", "energy_outside_window"}


def test_auto_is_as_good_with_lopsided_weights(estimate, rng):
    errors, sent = [], np.where(WIDE.subcarriers < -200, 0.13, 1) + 0j
    for name in ("auto", "scs-fri"):
        noise = 0.05 * gaussian(np.random.default_rng(1), 30, 2, len(sent))
        requests = (
            WIDE.settings | {"pilots": WIDE.pilots(DELAYS_S, GAINS) * sent + each, "reference": sent} for each in noise
        )
        responses = [estimate(request | {"estimator": name})["frequency_response"] for request in requests]
        errors.append(squared_error(responses, WIDE.response(DELAYS_S, GAINS)))
    assert decibels(errors[0] / errors[1]) < 1
