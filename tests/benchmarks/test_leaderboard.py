"""The statistics and the bookkeeping behind the leaderboard table. They need no Sionna."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.accuracy import leaderboard
from benchmarks.accuracy import leaderboard_entries as entries
from benchmarks.accuracy.intervals import ratio_with_interval
from benchmarks.accuracy.leaderboard import Results, rank, rows_of, sweep, worst_share
from benchmarks.accuracy.philox import philox
from benchmarks.accuracy.setting import Run


@pytest.mark.parametrize(
    ("counter", "key", "words"),
    [
        ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_its_known_answers(counter, key, words):
    assert tuple(philox(counter, key)) == words


def test_the_interval_is_scipys(rng):
    power = rng.exponential(size=200)
    errors = power * rng.lognormal(size=200)
    expected = stats.bootstrap(
        (errors, power), lambda a, b, axis: a.sum(axis) / b.sum(axis), paired=True, method="percentile", rng=rng
    )
    ratio, *ends = ratio_with_interval(errors, power, rng)
    assert ratio == pytest.approx(errors.sum() / power.sum())
    assert_allclose(ends, expected.confidence_interval, atol=0.25 * expected.standard_error)


def test_blocks_that_fail_together_count_as_one_trial(rng):
    lost = 12.0 * (np.arange(400) < 100)
    ends = stats.binom.ppf([0.025, 0.975], 400, 0.25) / 400
    assert_allclose(ratio_with_interval(lost, np.full(400, 12), rng), [0.25, *ends], atol=0.005)


def test_all_ratios_are_redrawn_alike(rng):
    errors = rng.exponential(size=50)
    single, double = ratio_with_interval(np.array([errors, 2 * errors]), np.ones(50), rng)
    assert_allclose(double, 2 * single)


def test_a_rank_counts_the_better_entries():
    assert [rank(value, [3, 1, 2, 2]) for value in (0, 1.5, 2, 2.5, 9)] == ["1", "2", "2, tied", "4", "5"]


def test_the_worst_slots_share_of_the_error():
    assert_allclose(worst_share(np.array([np.ones(100), np.r_[49, np.ones(98), 49]])), [0.02, 0.5])


def test_the_published_error_of_least_squares_is_a_floor_plus_the_noise():
    line = np.polynomial.Polynomial.fit(
        noise := 10 ** (-entries.EBN0_DB / 10), entries.NMSE["LS, linear"], 1, w=1 / noise
    )
    assert_allclose(line(noise), entries.NMSE["LS, linear"], rtol=0.002)


def test_a_slot_that_decoded_is_tried_again_only_if_its_error_rises():
    errors, losses, tried = [9, 8, 7, 6, 5, 30, 4, 3, 2, 2.5, 1], [12, 3, 0, 0, 0, 6, 1, 0, 0, 0, 0], []

    def receive(slot, estimator, ebn0_db):
        point = list(entries.EBN0_DB).index(ebn0_db)
        return SimpleNamespace(point=point, mse=lambda slot: errors[point])

    def lost_blocks(slot, reception):
        tried.append(reception.point)
        return losses[reception.point]

    assert sweep(SimpleNamespace(receive=receive, lost_blocks=lost_blocks), None, None).tolist() == [errors, losses]
    assert tried == [0, 1, 2, 5, 6, 7, 9]


@pytest.mark.parametrize(("seed", "slots", "is_ranked"), [(0, 252, True), (1, 252, False), (0, 25, False)])
def test_only_the_leaderboards_channels_are_ranked(seed, slots, is_ranked):
    ones = np.ones((1 + len(leaderboard.REQUESTS), 11, slots))
    titles, *rows = rows_of(Results(0.006 * ones, 3 * ones, np.full(slots, 2.0)), Run(seed))
    assert {len(row) for row in rows} == {len(titles)}
    nmse, bler = (row[titles.index("RKHS") :][:3] for row in rows if row[1] == "0")
    assert nmse == ["-26.60", "-25.23 (-25.23 to -25.23)", "2" * is_ranked]
    assert bler == ["25.83", "25.00 (25.00 to 25.00)", "1" * is_ranked]


def test_without_sionna_the_table_says_so(monkeypatch):
    monkeypatch.setattr(leaderboard, "find_spec", lambda name: None)
    ((message,),) = leaderboard.table(Run())
    assert "pip install" in message
