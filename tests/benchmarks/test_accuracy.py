"""A seeded part of scripts/accuracy, held to what the README and docs/accuracy.md claim."""

import subprocess
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.accuracy import captures, delays, mechanisms, profiles, slots, tracking
from benchmarks.accuracy.setting import Run
from benchmarks.pilots import Pilots, even_over, exponential, of_paths
from benchmarks.slot_cases import SlotCase
from tests.channels import DELAYS_S, GAINS, PAPER, gaussian, vectors, wiener
from tests.scenes import PUSCH, Scene, Sender
from tests.servers import ROOT

FINE_S = (np.arange(20_000) + 0.5) * 0.2e-9


@pytest.mark.parametrize(
    ("correlation", "delays_s", "powers"),
    [
        (even_over((0, 1.6e-6)), FINE_S[:8000], np.ones(8000)),
        (exponential(1e-7, 2e-7), FINE_S + 1e-7, np.exp(-FINE_S / 2e-7)),
        (of_paths(DELAYS_S, np.array([3, 2, 1])), DELAYS_S, np.array([3, 2, 1])),
    ],
)
def test_the_rivals_are_the_wiener_filters_of_their_profiles(correlation, delays_s, powers):
    pilots = Pilots(PAPER.subcarriers, PAPER.spacing_hz, PAPER.window_s)
    assert_allclose(pilots.wiener(correlation, 0.1), wiener(PAPER, delays_s, powers / powers.sum(), 0.1), atol=1e-4)


@pytest.mark.parametrize("case", [case for case in delays.CASES if case.antennas > 1], ids=str)
def test_delays_are_within_3_percent_of_the_bound(case):
    found = delays.error_over_bound(case, Run(seed=1, share=0.5))
    assert abs(found.in_the_rest - 1) < 0.03
    assert found.lost_share <= 0.001


@pytest.mark.parametrize("case", delays.NOISE_CASES.values(), ids=delays.NOISE_CASES)
def test_noise_alone_has_a_path_in_1_percent_of_frames(case):
    # Three standard deviations of a count over 6000 frames.
    assert abs(delays.false_path_rate(*case, Run(seed=1, share=0.3)) - 0.01) < 3 * np.sqrt(0.01 / 6000)


def test_auto_lies_between_the_linear_filters_and_the_oracle():
    mean = profiles.Scores(*profiles.all_scores(Run(seed=1, share=0.2)).mean(axis=(0, 1)))
    assert_allclose(mean, profiles.Scores(1.0, 2.9, 7.2, 0), atol=0.07)


def test_tracking_comes_within_a_third_of_a_decibel_of_the_oracle():
    alone_db, tracked_db = tracking.behind_oracle_db("Still", Run(seed=1, share=0.4), ("scs-fri",))
    assert tracked_db < 1 / 3
    assert alone_db > 3


@pytest.mark.parametrize(
    ("change", "case"),
    [
        ("No faint paths", "TDLC300 at 0 dB"),
        ("No margin for bumps", "EPA at 0 dB"),
        ("No margin for widths", "Jittered paths at 0 dB"),
        ("No margin for paths", "TDLA30 at 0 dB"),
    ],
)
def test_auto_is_worse_without_each_mechanism(change, case):
    run, (module, values) = Run(seed=1), mechanisms.IN_AUTO[change]
    usual_db = mechanisms.auto_error_db(case, run)
    with patch.multiple(module, **values):
        assert mechanisms.auto_error_db(case, run) > usual_db + 0.15


def test_every_mechanism_of_the_table_is_still_there():
    for module, values in (mechanisms.IN_AUTO | mechanisms.IN_TRACKING).values():
        assert values.keys() <= vars(module).keys()


def test_a_capture_of_three_paths_gains_what_its_fewer_unknowns_promise(tmp_path, rng):
    tones = np.arange(-248, 249, 4)
    response = (GAINS * gaussian(rng, 30, 2, 3)) @ vectors(tones * PAPER.spacing_hz, DELAYS_S).T
    described = {"subcarriers": tones, "subcarrier_spacing_hz": PAPER.spacing_hz, "delay_window_s": PAPER.window_s}
    np.savez(tmp_path / "lab.npz", response=1e-4 * response, added_noise_snr_db=30, **described)
    titles, row = captures.table(captures.load_folder(tmp_path), Run())
    # The window holds 33 samples. Three paths are three amplitudes, and three real delays that two antennas share.
    assert_allclose(float(row[titles.index("`scs-fri`")]), 10 * np.log10(33 / 3.75), atol=0.7)


def test_the_script_names_a_capture_that_it_cannot_use(tmp_path):
    np.savez(tmp_path / "lab.npz", response=np.ones(3))
    run = subprocess.run([ROOT / "scripts/accuracy", "--captures", "."], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 2
    assert "lab.npz: it lacks subcarriers" in run.stderr


def test_the_slots_oracle_has_the_error_that_it_expects(rng):
    sender = Sender(doppler_hz=200, offset_hz=150)
    scene = Scene(rng, PUSCH | {"ports": [0, 1]}, sender, blocks=4, antennas=400, noise=0.1)
    case = SlotCase(scene.signal, 4, 400, "", sender.doppler_hz, sender.offset_hz)
    response = case.wiener(scene.grid, of_paths(np.array(sender.delays_s), np.array(sender.powers)), 0.1)
    assert_allclose(scene.error({"frequency_response": response}), scene.oracle_error(), rtol=0.06)


def test_slots_are_near_the_oracle_and_know_their_error():
    found = slots.scores("2 layers", 15, Run(seed=1, share=0.25))
    assert found.behind_oracle_db < 0.4
    assert found.ahead_of_windowed_db > 8.1
    assert abs(found.claimed_over_true_error_db) < 0.15
