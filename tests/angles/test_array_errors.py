"""Elements that differ in gain and phase, and couple."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.numerics.angles.clutter import Clutter, inner_products
from app.numerics.delay.grid import DelayGrid
from app.pipeline import Pipeline
from benchmarks.accuracy.array_errors import Site, sightings
from benchmarks.accuracy.setting import Run
from tests.angles.waves import Waves, panel
from tests.channels import PAPER, codes, gaussian


def with_errors(scene, radio, rng, noise=0.003):
    return scene.request(pilots=radio * scene.request()["pilots"] + noise**0.5 * gaussian(rng, len(radio), 63))


def test_whitened_products_are_those_of_the_dense_covariance(rng):
    grid = DelayGrid.of(PAPER.subcarriers, PAPER.spacing_hz, np.ones(63), PAPER.window_s)
    samples, delays, cells = gaussian(rng, 2, 63), np.array([10.3, 13.9]), np.arange(8.0, 16)
    radians = 2 * np.pi * grid.lattice[:, None] / grid.fft_size
    waves, taps = (np.exp(-1j * radians * (each + grid.origin_cell)) / 63**0.5 for each in (delays, cells))
    slopes, powers, floor = -1j * radians * waves, rng.uniform(1, 100, 8), 3.0
    inverse = np.linalg.inv(floor * np.eye(63) + taps * powers @ taps.conj().T)
    clutter = Clutter(cells, np.linalg.inv(taps.conj().T @ taps + np.diag(floor / powers)), floor)
    grams, *projections = inner_products(grid.tables(samples), delays, clutter)
    pairs = [
        (waves, waves),
        (waves, slopes),
        (slopes, slopes),
        *((each, samples.T / 63**0.5) for each in (waves, slopes)),
    ]
    for found, (left, right) in zip([*grams, *projections], pairs, strict=True):
        assert_allclose(found, left.conj().T @ inverse @ right, atol=1e-8)


@pytest.mark.parametrize("is_filtered", [False, True])
def test_the_strongest_path_in_a_room_is_nearer_than_a_beamformers_and_knows_its_error(is_filtered):
    found = sightings(Site((4, 2), "Good", "Dense", is_filtered=is_filtered), Run(seed=4, share=0.3))
    ours, *beamformers = np.median(found.errors_deg, axis=0)
    assert ours < 0.9 * min(beamformers)
    assert 0.6 < np.mean(abs(found.scores) < 1) < 0.9
    assert np.mean(abs(found.scores) < 3) > 0.95


@pytest.mark.parametrize("shape", [(4, 2), (8, 4)])
def test_no_path_stands_in_for_the_errors(shape):
    found = sightings(Site(shape, "Good", "Few"), Run(seed=4, share=0.2))
    true, claimed = found.squared_errors.mean(axis=0)
    assert np.mean(found.extra_paths > 0) <= 0.1
    assert np.mean(abs(found.scores) < 3) > 0.95
    assert 0.8 < claimed / true < 1.25


def test_the_deviation_is_that_of_a_line_through_the_phase_errors(estimate, rng):
    scene, phase_std = Waves(panel(16), (300e-9,), (0.3,), gains=(1,)), 0.1
    replies = [estimate(with_errors(scene, np.exp(1j * phase_std * rng.normal(size=(16, 1))), rng)) for _ in range(30)]
    expected = phase_std / (np.pi * np.cos(0.3) * np.sqrt(16 * np.var(np.arange(16))))
    assert {reply["num_paths"][0] for reply in replies} == {1}
    assert_allclose(np.median([reply["crb"]["azimuth_std_rad"][0, 0] for reply in replies]), expected, rtol=0.2)


def test_two_waves_at_one_delay_and_a_faint_one_survive_the_errors(estimate, rng):
    scene = Waves(panel(16), (300e-9, 300e-9, 1200e-9), (0.3, -0.2, 0.7), gains=(1, 0.5j, 0.04))
    reply = estimate(with_errors(scene, 1 + 0.1 * gaussian(rng, 16, 1), rng))
    assert_allclose(np.sort(reply["azimuth_rad"][0]), np.sort(scene.azimuths), atol=0.02)


def test_with_random_phases_the_deviation_spans_the_other_lobes(estimate, rng):
    scene, scores = Waves(panel(8), (300e-9,), (0.3,), gains=(1,)), []
    for _ in range(40):
        reply = estimate(with_errors(scene, np.exp(2j * np.pi * rng.random((8, 1))), rng))
        assert "directions_untrusted" in codes(reply)
        scores.append((reply["azimuth_rad"][0, 0] - 0.3) / reply["crb"]["azimuth_std_rad"][0, 0])
    assert np.mean(np.abs(scores) < 3) > 0.7


def test_tracking_does_not_average_away_an_error_that_every_frame_shares(estimate, rng):
    pipeline, scene, radio = Pipeline(), Waves(panel(8)), 1 + 0.1 * gaussian(rng, 8, 1)
    series = pipeline.configure({"configure": {"track": True}})
    for _ in range(20):
        tracked = pipeline.estimate(request := with_errors(scene, radio, rng), series)
    assert_allclose(tracked["crb"]["azimuth_std_rad"], estimate(request)["crb"]["azimuth_std_rad"], rtol=0.1)
