import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.models.request import Defaults
from app.pipeline import Pipeline
from tests.channels import (
    DELAYS_S,
    GAINS,
    LTE,
    PAPER,
    WIDE,
    Comb,
    decibels,
    fisher_bounds,
    gaussian,
    squared_error,
    wiener,
)
from tests.wire import dumps

POWERS = np.array([0.55, 0.3, 0.15])
TRACKERS = pytest.mark.parametrize("name", ["scs-fri", "auto"])


def tracked(name, frames, rng, noise):
    """For each frame of (comb, delays, powers): the reply, the pilots, the true response, and the memory."""
    pipeline = Pipeline()
    series = pipeline.start_series(Defaults(estimator=name), is_tracked=True)
    for comb, delays_s, powers in frames:
        gains = gaussian(rng, 2, len(powers)) * np.sqrt(powers)
        request = comb.request(delays_s, gains, noise, rng)
        yield pipeline.estimate(request, series), request["pilots"], comb.response(delays_s, gains), series.track.memory


def follow(name, frames, rng, noise=0.5):
    """The replies, each one's error and the oracle's, and the memory's size."""
    replies, errors, sizes = [], [], []
    for frame, (reply, pilots, truth, memory) in zip(frames, tracked(name, frames, rng, noise), strict=True):
        replies.append(reply)
        estimates = reply["frequency_response"], pilots @ wiener(*frame, noise)
        errors.append([squared_error(estimate, truth) for estimate in estimates])
        sizes.append(len(pickle.dumps(memory)))
    return replies, np.array(errors), sizes


def gap_db(errors):
    return decibels(errors[:, 0].sum() / errors[:, 1].sum())


@TRACKERS
@pytest.mark.parametrize("drift_s", [np.array([0.1e-9, -0.1e-9, 0.05e-9]), 2e-9])
def test_drift_is_followed_in_bounded_memory(name, drift_s, rng):
    frames = [(PAPER, DELAYS_S + frame * drift_s, POWERS) for frame in range(120)]
    _, errors, sizes = follow(name, frames, rng)
    assert gap_db(errors[30:]) < 0.6
    assert max(sizes[60:]) < 1.2 * max(sizes[:30])


@TRACKERS
def test_a_timing_jump_loses_nothing(name, rng):
    frames = [(PAPER, DELAYS_S + (frame // 4 % 2) * 173e-9, POWERS) for frame in range(240)]
    replies, errors, _ = follow(name, frames, rng)
    assert gap_db(errors[16::4]) < 1
    # The memory is kept: the weakest path's bound stays well below that of a frame alone.
    bounds = [reply["crb"]["toa_std_s"][0, -1] for reply in replies]
    alone_s = fisher_bounds(PAPER.hz, DELAYS_S, np.sqrt([POWERS, POWERS]), 0.5)[0][-1]
    assert np.median(bounds[16::4]) < 0.7 * alone_s


@TRACKERS
def test_paths_appear_and_vanish_and_the_channel_changes(name, rng):
    scenes = [DELAYS_S[:2], DELAYS_S, DELAYS_S[1:], np.array([0.4e-6, 0.55e-6, 1.5e-6])]
    frames = [(PAPER, delays_s, POWERS[: len(delays_s)]) for delays_s in scenes for _ in range(20)]
    replies, errors, _ = follow(name, frames, rng, noise=0.05)
    for scene, delays_s in enumerate(scenes):
        assert_allclose(replies[20 * scene + 19]["toa_s"][0], delays_s, atol=3e-9)
    assert errors[:, 0].max() < 0.02


@TRACKERS
def test_the_comb_may_shift_from_symbol_to_symbol(name, rng):
    shifted = Comb(LTE.subcarriers + 3, LTE.spacing_hz, LTE.window_s)
    _, errors, _ = follow(name, [([LTE, shifted][frame % 2], DELAYS_S, POWERS) for frame in range(100)], rng, noise=1)
    assert gap_db(errors[20:]) < 0.6


def test_a_repeated_frame_does_not_turn_its_noise_into_paths(http, rng):
    frame = dumps(PAPER.request(DELAYS_S, GAINS, 0.1, rng))
    with http.websocket_connect("/stream") as stream:
        stream.send_json({"configure": {"track": True}})
        for _ in range(20):
            stream.send_text(frame)
        assert [stream.receive_json() for _ in range(21)][-1]["num_paths"] == [3, 3]


def test_configure_starts_afresh_unless_it_is_refused(http, rng):
    def bound_s():
        stream.send_text(dumps(PAPER.request(DELAYS_S, GAINS, 0.1, rng)))
        return stream.receive_json()["crb"]["toa_std_s"][0][0]

    def configure(**fields):
        stream.send_json({"configure": {"track": True} | fields})
        return stream.receive_json()

    with http.websocket_connect("/stream") as stream:
        configure()
        first_s, *_ = (bound_s() for _ in range(14))
        assert "scs-fri, auto" in configure(estimator="lmmse")["error"]["message"]
        assert configure(options={"refine": False})["error"]["field"] == "track"
        assert first_s / 4 < bound_s() < first_s / 1.4
        configure()
        assert_allclose(bound_s(), first_s, rtol=0.25)


@TRACKERS
def test_a_changing_allocation_invents_no_paths(name, rng):
    combs = [Comb(np.arange(-900, -900 + 12 * blocks, 2), 30e3, WIDE.window_s) for blocks in (20, 45, 52, 110)]
    frames = [(combs[i], DELAYS_S, POWERS) for i in rng.integers(4, size=60)]
    replies = [reply for reply, *_ in tracked(name, frames, rng, noise=0.1)]
    assert np.mean([reply["num_paths"][0] > 3 for reply in replies]) < 0.1


@TRACKERS
def test_a_recording_that_loops_invents_no_paths(name, rng):
    pipeline = Pipeline()
    series = pipeline.start_series(Defaults(estimator=name), is_tracked=True)
    frames = [WIDE.request(DELAYS_S, GAINS, 0.1, rng) for _ in range(3)]
    replies = [
        pipeline.estimate(frames[i % 3] | {"pilots": frames[i % 3]["pilots"] * 1j**i}, series) for i in range(30)
    ]
    assert [reply["num_paths"][0] for reply in replies[-3:]] == [3] * 3


@pytest.mark.parametrize(("drift_s", "jitter_s"), [(0, 0), (0.04e-9, 0), (0.4e-9, 0), (0, 3e-9)])
def test_tracked_bounds_are_honest(drift_s, jitter_s, rng):
    delays_s = DELAYS_S + np.outer(np.arange(200), [1, -1, 0.3]) * drift_s + jitter_s * rng.standard_normal((200, 1))
    replies = [reply for reply, *_ in tracked("scs-fri", [(WIDE, row, POWERS) for row in delays_s], rng, noise=0.03)]
    scores = [
        (reply["toa_s"][0] - row) / reply["crb"]["toa_std_s"][0]
        for reply, row in zip(replies[20:], delays_s[20:], strict=True)
        if reply["num_paths"][0] == 3
    ]
    assert len(scores) > 165
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_a_steady_clock_drift_is_learnt_and_costs_the_delays_little(rng):
    errors_s = []
    for drift_s in (0, 0.5e-9):
        delays_s = DELAYS_S + drift_s * np.arange(300)[:, None]
        replies = [reply for reply, *_ in tracked("scs-fri", [(PAPER, row, POWERS) for row in delays_s], rng, 0.03)]
        found = zip(replies[50:], delays_s[50:], strict=True)
        errors_s.append(np.std([reply["toa_s"][0] - row for reply, row in found if reply["num_paths"][0] == 3]))
    assert errors_s[1] < 1.4 * errors_s[0]
