"""The leaderboard's link. Sionna is optional, so these skip without it, in CI too."""

from itertools import islice

import numpy as np
import pytest
from scipy import stats

from benchmarks.accuracy import leaderboard
from benchmarks.accuracy import leaderboard_entries as entries
from benchmarks.accuracy.setting import Run

pytest.importorskip("sionna")

import torch

from benchmarks.accuracy.cuda_random import CudaRandom
from benchmarks.accuracy.urban_link import Link


@pytest.fixture(scope="module")
def link():
    return Link()


@pytest.fixture
def slot(link, rng):
    return link.send(next(link.channels(1)), rng)


def test_imitated_draws_have_their_distributions():
    named = {"generator": torch.Generator()}
    with CudaRandom(1):
        uniform, normal = torch.rand(5000, **named), torch.normal(mean=1.0, std=2.0, size=(5000,), **named)
        whole = torch.randint(3, 6, (5000,), **named)
    assert stats.kstest(uniform.numpy(), stats.uniform.cdf).pvalue > 0.01
    assert stats.kstest(normal.numpy(), stats.norm(1, 2).cdf).pvalue > 0.01
    assert np.bincount(whole) / 5000 == pytest.approx([0, 0, 0, 1 / 3, 1 / 3, 1 / 3], abs=0.03)


@pytest.mark.parametrize(("draw", "size"), [(torch.rand, 10**6), (torch.randperm, 5)])
def test_what_cannot_be_imitated_is_refused(draw, size):
    with CudaRandom(1), pytest.raises(NotImplementedError):
        draw(size, generator=torch.Generator())


def test_least_squares_has_its_published_error_so_the_channels_are_the_leaderboards(link, rng):
    # The error is mostly noise over the channels' mean power, which differs by about 4 % between two sets of slots.
    estimator, mse, power = link.least_squares(), 0.0, 0.0
    for channel in islice(link.channels(0), entries.SLOTS):
        slot = link.send(channel, rng)
        mse, power = mse + link.receive(slot, estimator, 15).mse(slot), power + slot.power()
    assert mse / power == pytest.approx(entries.NMSE["LS, linear"][-1], rel=0.004)


def test_chanest_gains_from_the_array_and_knows_its_error(link, slot):
    estimators = link.least_squares(), link.chanest({}), link.chanest({"array": {}})
    baseline, plain, with_array = (link.receive(slot, each, 0) for each in estimators)
    assert 1.3 * with_array.mse(slot) < plain.mse(slot) < baseline.mse(slot) / 5
    for reception in (plain, with_array):
        assert reception.err_var.shape == reception.h_hat.shape == slot.channel.shape
        assert 0.5 < float(reception.err_var.mean()) / reception.mse(slot) < 2


def test_the_shortcuts_lose_the_blocks_that_the_decoder_loses(link, slot):
    estimator = link.chanest({})
    _, lost = leaderboard.sweep(link, slot, estimator)
    llrs = (link.detect(link.receive(slot, estimator, ebn0_db)) for ebn0_db in entries.EBN0_DB)
    expected = [sum(link.is_lost(slot, each, block) for block in range(entries.BLOCKS_PER_SLOT)) for each in llrs]
    assert lost.tolist() == expected
    assert expected[0] > expected[-1] == 0


def test_a_further_request_is_a_further_column(monkeypatch, capsys):
    monkeypatch.setattr(leaderboard, "REQUESTS", {"`lmmse`": {"estimator": "lmmse"}})
    monkeypatch.setattr(entries, "EBN0_DB", entries.EBN0_DB[:1])
    titles, nmse, *_ = leaderboard.table(Run(share=0))
    baseline_db, ours_db = (float(nmse[titles.index(title)].split()[0]) for title in ("LS, here", "`lmmse`"))
    assert ours_db < baseline_db - 3
    assert "Slot 2 of 2" in capsys.readouterr().err
