import csv
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from app.experiments import antennas, separation, symbol_errors
from app.experiments.setting import pipeline
from tests.channels import GAINS, PAPER
from tests.servers import CHANEST


def values(points, figure):
    return {(point.panel, point.group, point.style): point.value for point in points if point.figure == figure}


@pytest.mark.parametrize(("levels", "noise", "is_combined"), [(2, 0.4, False), (8, 0.04, True)])
def test_symbol_errors_follow_the_closed_form(rng, levels, noise, is_combined):
    channel = np.array([[1], [1j]]) * np.ones(200_000)
    snr = (2 if is_combined else 1) / noise
    on_one_axis = 2 * (1 - 1 / levels) * norm.sf(np.sqrt(3 * snr / (levels**2 - 1)))
    rates = symbol_errors.symbol_error_rates(channel, channel[None], noise, levels, is_combined, rng)
    assert_allclose(rates, 1 - (1 - on_one_axis) ** 2, rtol=0.02)


def test_classic_lowpass_is_exact_on_its_taps():
    delays_s = np.array([0, 7, 30]) * 25.55e-6 / 8 / 63
    reply = pipeline().estimate(PAPER.request(delays_s, GAINS, estimator="classic-lowpass"))
    assert_allclose(reply["frequency_response"], PAPER.response(delays_s, GAINS), atol=1e-10)


def test_experiment_a_holds_the_summed_snr():
    found = values(antennas.EXPERIMENT.measure(200, 0, 8, 30), "a_antennas")
    # Corollary 1, corrected: 3 s² / (8 π² M (M + 1) N D² |c|²) of τ², with E[1 / Σ|c|²] = 1 / (7 · 100/101).
    expected = 511 * np.sqrt(3 * 8e-3 / (8 * np.pi**2 * 31 * 32 * 63 * 64 * 7 * 100 / 101))
    assert_allclose(found["Strong path", "8 antennas", "bound"], expected, rtol=0.1)
    assert_allclose(found["Strong path", "8 antennas", "refined"], expected, rtol=0.2)


def test_experiment_b_has_a_floor_of_the_order_of_the_jitter():
    found = values(separation.EXPERIMENT.measure(60, 0, 2, 40), "b_separation")
    assert 0.1 / 50 < found["Paths 2T apart", "jitter of ±T/50", "refined"] < 1 / 50
    assert found["Paths 2T apart", "common delays", "refined"] < 0.03 / 50


def test_experiment_c_ranks_the_estimators_as_the_paper_does():
    found = values(symbol_errors.EXPERIMENT.measure(20, 0, 10), "c_channel_error")
    assert found["", "SCS-FRI", "refined"] < found["", "FRI", "refined"] < found["", "lowpass", "refined"]


def test_the_command_writes_figures_and_refuses_too_many_trials(tmp_path):
    subprocess.run([CHANEST, "experiment", "b", "--trials", "2", "--out", tmp_path], check=True, capture_output=True)
    assert (tmp_path / "b_separation.png").read_bytes().startswith(b"\x89PNG")
    with (tmp_path / "b_separation.csv").open(encoding="utf-8-sig") as file:
        assert len(list(csv.DictReader(file))) == 2 * 11 * 6
    refusal = subprocess.run([CHANEST, "experiment", "A", "--trials", "10001"], capture_output=True, text=True)
    assert refusal.returncode == 2
    assert "10000" in refusal.stderr
