"""The search and the statistics behind the block error table. They need no Sionna."""

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.accuracy import block_errors
from benchmarks.accuracy.block_errors import Curve, curve_of, resampled_db, threshold_db
from benchmarks.accuracy.setting import Run


def searched(thresholds_db, hints_db):
    return curve_of(lambda slot, snr_db: snr_db >= thresholds_db[slot], hints_db, -2.0, 16.0)


@pytest.mark.parametrize("guess_db", [-50, 0.2, 3.5, 9.75, np.inf])
def test_the_search_finds_the_first_step_that_decodes(guess_db):
    for true_db, expected_db in [(-4, 0), (0.1, 0.5), (3.5, 3.5), (6.7, 7), (10, 10), (10.1, np.inf)]:
        assert threshold_db(lambda snr_db, true_db=true_db: snr_db >= true_db, guess_db, 0.0, 10.0) == expected_db


@pytest.mark.parametrize("sign", [1, 0, -1], ids=["good hints", "none", "misleading ones"])
def test_the_curve_is_that_of_a_sweep(sign, rng):
    thresholds_db = rng.normal(5, 1, 2000)
    curve = searched(thresholds_db, sign * thresholds_db)
    assert curve.lost().tolist() == [np.mean(thresholds_db > snr_db) for snr_db in curve.snrs_db]
    assert curve.needed_db() == pytest.approx(norm.isf(0.1, 5), abs=0.15)


def test_a_floor_of_errors_has_no_snr():
    for share in (0.2, 1):
        thresholds_db = np.where(np.arange(40) < 40 * share, np.inf, 3)
        curve = searched(thresholds_db, np.zeros(40))
        assert curve.lost()[-1] == share
        assert np.isnan(curve.needed_db())


def test_the_deviation_is_the_scatter_between_runs_and_pairing_shrinks_it(rng, monkeypatch):
    monkeypatch.setattr(block_errors, "_RESAMPLES", 50)
    runs = []
    for _ in range(100):
        fading_db = rng.normal(5, 1, 80)
        pair = fading_db, fading_db + rng.normal(0.3, 0.1, 80)
        first, second = resampled_db([Curve(np.arange(0, 12, 0.5), np.ceil(2 * each) / 2) for each in pair], rng)
        runs.append([first, second - first])
    runs = np.array(runs)
    scatter_db = runs[..., 0].std(axis=0)
    np.testing.assert_allclose(runs[..., 1:].std(axis=2).mean(axis=0), scatter_db, rtol=0.35)
    assert runs[:, 1, 0].mean() == pytest.approx(0.3, abs=0.05)
    assert scatter_db[1] < 0.7 * scatter_db[0]


def test_without_sionna_the_table_says_so(monkeypatch):
    monkeypatch.setattr(block_errors, "find_spec", lambda name: None)
    ((message,),) = block_errors.table(Run())
    assert "pip install" in message
