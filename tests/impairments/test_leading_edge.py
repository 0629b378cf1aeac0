"""The first arrival of a UWB radio's pulse."""

import numpy as np
import pytest

from benchmarks.accuracy import ranging
from benchmarks.accuracy.setting import Run
from tests.channels import codes, gaussian, vectors

CYCLES, LAYOUT = np.fft.fftfreq(1016), {"type": "uwb", "form": "taps", "bandwidth_hz": 1e9}
PULSE, FIRST = np.exp(-((CYCLES / 0.24) ** 2)), 745.4


def taps_of(rng, delays, gains, noise=0.003):
    """With a tail of echoes from 6 taps on. A pulse of unit gain is one high."""
    delays, gains = np.r_[delays, 6 + 1.7 * np.arange(20)], np.r_[gains, 0.3 * gaussian(rng, 20) * 0.9 ** np.arange(20)]
    return np.fft.ifft(vectors(CYCLES, FIRST + delays) @ gains * PULSE / PULSE.mean()) + noise * gaussian(rng, 1016)


def late_taps(estimate, taps, **fields):
    reply = estimate({"layout": LAYOUT, "pilots": taps, "output": {"subcarriers": []}} | fields)
    assert "shaped_pulse" in codes(reply)
    return 1e9 * reply["first_arrival_s"][0] - FIRST


@pytest.mark.parametrize("gain", [1, 0.1])
def test_a_lone_pulse_is_timed_whatever_its_height(estimate, rng, gain):
    assert abs(late_taps(estimate, taps_of(rng, [0, 20], [gain, 1]))) < 0.2


def test_a_shoulder_with_no_peak_of_its_own_is_the_first_path(estimate, rng):
    assert abs(late_taps(estimate, taps_of(rng, [0, 2.2], [0.3, 1]))) < 0.4


def test_a_faint_pulse_is_first_near_the_others_and_a_ghost_far_ahead_is_not(estimate, rng):
    assert abs(late_taps(estimate, taps_of(rng, [-500, 0, 20], [0.06, 0.06, 1]))) < 0.3


def test_a_bump_like_those_all_over_the_record_is_no_arrival(estimate, rng):
    ghosts = np.array([-20, -90, -170, -260, -410])
    assert abs(late_taps(estimate, taps_of(rng, [*ghosts, 0], [*0.05 * 1j ** np.arange(5), 1]))) < 0.15


def test_a_window_that_starts_on_the_edge_keeps_the_arrival(estimate, rng):
    assert abs(late_taps(estimate, taps_of(rng, [0], [1]), delay_window_s=[745e-9, 800e-9])) < 0.15


def test_distortion_at_the_ends_of_the_band_leaves_the_pulse_shaped(estimate, rng):
    taps = taps_of(rng, [0], [1])
    image = np.fft.ifft(np.fft.fft(np.roll(taps, 12)) * PULSE**16) * (-1) ** np.arange(1016)
    assert abs(late_taps(estimate, taps + 0.2 * image * np.linalg.norm(taps) / np.linalg.norm(image))) < 0.3


def test_ranges_through_walls_are_better_than_a_tuned_thresholds():
    ours_m, rival_m, std_m = ranging.misses_m("Butterworth", Run(seed=1, share=0.15))
    assert ours_m[0].mean() < 0.03
    assert ours_m[1:].mean() < rival_m[1:].mean()
    assert np.mean(ours_m < 3 * std_m) > 0.9
