"""What a slot's estimate says, against channels that are known."""

import numpy as np
import pytest

from app.estimators.registry import load_registry
from tests.channels import codes, decibels
from tests.scenes import CRS, PUSCH, SRS, Scene, Sender

DOUBLE = PUSCH | {"dmrs_length": 2, "dmrs_symbols": [2, 3, 10, 11]}
SIGNALS = {
    "one port": PUSCH,
    "both combs": PUSCH | {"ports": [3, 0, 1]},
    "type 2": PUSCH | {"config_type": 2, "ports": [0, 1, 3, 4], "dmrs_symbols": [2, 7, 11]},
    "covers in time": DOUBLE | {"ports": [0, 1, 4, 7]},
    "beside data": PUSCH | {"type": "nr-pdsch", "ports": [1000, 1001], "cdm_groups_without_data": 1},
    "release 18": PUSCH | {"type": "nr-pdsch", "ports": [0, 1, 8, 9]},
    "split": PUSCH | {"ports": [0, 1], "allocated_resource_blocks": [0, 1, 2, 3, 4, 9, 10, 11, 14, 15]},
    "precoded": PUSCH | {"transform_precoding": True, "hopping": "group"},
    "sounding": SRS | {"ports_per_user": 4},
    "lte": CRS | {"ports": [0, 1, 2, 3]},
}


@pytest.mark.parametrize("estimator", ["auto", "scs-fri"])
@pytest.mark.parametrize("name", SIGNALS)
def test_a_slot_without_noise_is_recovered(estimate, rng, name, estimator):
    scene = Scene(rng, SIGNALS[name], Sender(offset_hz=-310))
    reply = estimate(scene.request(estimator=estimator))
    assert scene.error(reply) < 1e-7
    assert np.isnan(reply["frequency_response"][..., ~scene.reference.is_allocated]).all()
    assert not codes(reply)
    ports = len(scene.senders)
    np.testing.assert_allclose(reply["toa_s"], [Sender.delays_s] * ports, atol=2e-11)
    np.testing.assert_allclose(reply["first_arrival_s"], [90e-9] * ports, atol=2e-11)
    np.testing.assert_allclose(reply["frequency_offset_hz"], [-310] * ports, atol=0.5)
    for port, sent in enumerate(scene.reference.values):
        first = scene.reference.pilot_symbols[sent.any(axis=1)][0]
        np.testing.assert_allclose(reply["amplitudes"][:, port], scene.gains[port][:, first], atol=1e-3)


@pytest.mark.parametrize("snr_db", [5, 25])
@pytest.mark.parametrize("name", SIGNALS)
def test_the_error_is_near_the_oracles_and_as_claimed(estimate, rng, name, snr_db):
    sender, noise = Sender(doppler_hz=80, offset_hz=170), 10 ** (-snr_db / 10)
    scenes = [Scene(rng, SIGNALS[name], sender, antennas=4, noise=noise) for _ in range(8)]
    replies = [estimate(scene.request()) for scene in scenes]
    error = np.mean([scene.error(reply) for scene, reply in zip(scenes, replies, strict=True)])
    assert decibels(error / scenes[0].oracle_error()) < 2
    assert abs(decibels(np.mean([reply["error_variance"] for reply in replies]) / error)) < 1.5
    assert abs(decibels(np.mean([reply["noise_variance"] for reply in replies]) / noise)) < 0.3
    assert sum(bool(reply["warnings"]) for reply in replies) <= 1


@pytest.mark.parametrize("blocks", [1, 2, 4])
def test_narrow_allocations_keep_their_ports_apart(estimate, rng, blocks):
    signal, sender = PUSCH | {"ports": [0, 1][:blocks]}, Sender((50e-9, 300e-9), (0.7, 0.3), 40, 100)
    scenes = [Scene(rng, signal, sender, blocks, antennas=4, noise=1e-3) for _ in range(24)]
    replies = [estimate(scene.request()) for scene in scenes]
    errors = [scene.error(reply) for scene, reply in zip(scenes, replies, strict=True)]
    assert decibels(np.mean(errors) / scenes[0].oracle_error()) < 2.5
    assert set().union(*map(codes, replies)) <= {"unresolved_paths"}


def test_too_few_pilots_for_the_ports_is_said(estimate, rng):
    for signal, blocks in [(PUSCH | {"ports": [0, 1]}, 1), (SRS | {"comb_size": 4, "ports_per_user": 4}, 4)]:
        assert "few_pilots" in codes(estimate(Scene(rng, signal, Sender((0.0,), (1.0,)), blocks, noise=0.01).request()))


@pytest.mark.parametrize(
    "signal", [PUSCH | {"ports": [0, 1]}, DOUBLE | {"ports": [0, 4]}, SRS | {"cyclic_shifts": [0, 4]}]
)
def test_transmitters_20_db_apart_keep_their_own_timing_and_offset(estimate, rng, signal):
    senders = [Sender(offset_hz=420), Sender((-250e-9, 130e-9), (0.007, 0.003), offset_hz=-260)]
    scene = Scene(rng, signal, senders, antennas=4, noise=1e-4)
    reply = estimate(scene.request(transmitters=[7, 3]))
    assert not codes(reply)
    assert scene.error(reply) < 1e-5
    np.testing.assert_array_less(abs(reply["first_arrival_s"] - [90e-9, -250e-9]), 4 * reply["first_arrival_std_s"])
    np.testing.assert_array_less(abs(reply["frequency_offset_hz"] - [420, -260]), 4 * reply["frequency_offset_std_hz"])
    assert reply["frequency_offset_std_hz"].max() < 20
    np.testing.assert_allclose(reply["snr_db"], decibels(np.mean(abs(scene.truth) ** 2, axis=(2, 3)) / 1e-4), atol=0.5)
    assert reply["num_paths"].tolist() == [3, 2]


def test_delays_and_amplitudes_scatter_as_their_bounds_say(estimate, rng):
    delays, amplitudes = [], []
    for _ in range(60):
        scene = Scene(rng, PUSCH | {"ports": [0, 1, 2]}, Sender(doppler_hz=150, offset_hz=60), noise=0.02)
        reply = estimate(scene.request(estimator="scs-fri", num_paths=3))
        delays.append((reply["toa_s"][0] - Sender.delays_s) / reply["crb"]["toa_std_s"][0])
        truth = np.stack([gains[:, 2] for gains in scene.gains], axis=1)
        amplitudes.append(abs(reply["amplitudes"] - truth) / reply["crb"]["amplitude_std"])
    assert 0.8 < np.sqrt(np.mean(np.square(delays))) < 1.25
    assert 0.8 < np.sqrt(np.mean(np.square(amplitudes))) < 1.25


@pytest.mark.parametrize("doppler_hz", [40, 250, 900])
def test_doppler_is_measured(estimate, rng, doppler_hz):
    signal, sender = PUSCH | {"ports": [0, 1], "dmrs_symbols": [2, 5, 8, 11]}, Sender(doppler_hz=doppler_hz)
    found = [
        estimate(Scene(rng, signal, sender, antennas=8, noise=0.003).request())["max_doppler_hz"] for _ in range(5)
    ]
    assert np.mean(found) == pytest.approx(doppler_hz, rel=0.15)


def test_the_error_grows_as_claimed_away_from_the_pilot_symbols(estimate, rng):
    signal, sender = PUSCH | {"dmrs_symbols": [2, 7]}, Sender(doppler_hz=500)
    scenes = [Scene(rng, signal, sender, antennas=8, noise=1e-4) for _ in range(30)]
    replies = [estimate(scene.request()) for scene in scenes]
    errors = [abs(reply["frequency_response"] - scene.truth) ** 2 for scene, reply in zip(scenes, replies, strict=True)]
    claimed = np.mean([reply["error_variance"] for reply in replies], axis=(0, 1, 2))
    assert abs(decibels(claimed / np.mean(errors, axis=(0, 1, 2, 4)))).max() < 1.4


def test_one_pilot_symbol_holds_the_channel_still(estimate, rng):
    scene = Scene(rng, PUSCH | {"dmrs_symbols": [3], "ports": [0, 1]}, noise=1e-3)
    reply = estimate(scene.request())
    assert np.isnan([reply["frequency_offset_hz"], reply["max_doppler_hz"]]).all()
    assert (reply["frequency_response"] == reply["frequency_response"][:, :, :1]).all()
    assert scene.error(reply) < 1e-4


def test_what_the_pilots_cannot_follow_is_said(estimate, rng):
    """Symbols 2 and 11 are 321 µs apart, so they tell offsets apart within ±1557 Hz."""
    reply = estimate(Scene(rng, PUSCH, Sender(offset_hz=1700), noise=1e-3).request())
    assert codes(reply) == {"ambiguous_offset", "carrier_phases"}  # The scene has no interference between subcarriers.
    assert reply["frequency_offset_range_hz"] == pytest.approx([1557], abs=1)
    assert "1700 Hz" in reply["warnings"][0]["message"].replace("1699", "1700").replace("1701", "1700")
    scene = Scene(rng, PUSCH | {"ports": [0, 1, 2, 3]}, Sender(doppler_hz=1300), antennas=8, noise=1e-3)
    assert "fast_fading" in codes(estimate(scene.request()))


@pytest.mark.parametrize("late_s", [-1.2e-6, 3e-6])
def test_the_window_follows_a_timing_error(estimate, rng, late_s):
    scene = Scene(rng, PUSCH | {"ports": [0, 1]}, Sender(np.add(Sender.delays_s, late_s)), noise=1e-3)
    reply = estimate(scene.request())
    assert not codes(reply)
    np.testing.assert_allclose(reply["first_arrival_s"], 90e-9 + late_s, atol=3e-9)
    fixed = estimate(scene.request(delay_window_s=[-0.3e-6, 2.3e-6], robust=False))
    assert "energy_outside_window" in codes(fixed)


def test_the_window_widens_for_a_tail_that_has_no_peak(estimate, rng):
    sender = Sender(tuple(np.arange(50) * 90e-9), tuple(np.exp(-np.arange(50) / 6) / 6))
    scenes = [Scene(rng, PUSCH, sender, noise=1e-3) for _ in range(8)]
    replies = [estimate(scene.request()) for scene in scenes]
    errors = [scene.error(reply) for scene, reply in zip(scenes, replies, strict=True)]
    assert decibels(np.mean(errors) / scenes[0].oracle_error()) < 0.9
    assert not any("energy_outside_window" in codes(reply) for reply in replies)


@pytest.mark.parametrize("name", ["both combs", "covers in time", "lte"])
@pytest.mark.parametrize("estimator", list(load_registry()))
def test_every_estimator_beats_the_noise_and_knows_its_error(estimate, rng, estimator, name):
    scenes = [Scene(rng, SIGNALS[name], Sender(doppler_hz=60, offset_hz=200), noise=0.01) for _ in range(4)]
    replies = [estimate(scene.request(estimator=estimator)) for scene in scenes]
    error = np.mean([scene.error(reply) for scene, reply in zip(scenes, replies, strict=True)])
    assert error < 0.007
    assert abs(decibels(np.mean([reply["error_variance"] for reply in replies]) / error)) < 3
    assert not set().union(*map(codes, replies))
    assert np.median([reply["first_arrival_s"] for reply in replies]) == pytest.approx(90e-9, abs=40e-9)


@pytest.mark.parametrize("name", ["both combs", "beside data", "split", "precoded"])
def test_equalised_data_is_what_was_sent(estimate, rng, name):
    scene = Scene(rng, SIGNALS[name], Sender(doppler_hz=30, offset_hz=200), antennas=6, noise=1e-3, levels=8)
    reply = estimate(scene.request(modulation="64QAM", output={"equalised": True, "symbols": []}))
    is_data = scene.reference.is_data
    assert np.isnan(reply["equalised"][:, ~is_data]).all()
    errors = np.mean(abs(reply["equalised"] - scene.data)[:, is_data] ** 2, axis=1)
    assert errors.max() < 1.5e-3
    np.testing.assert_allclose(reply["evm_db"], decibels(errors), atol=0.1)
    assert reply["frequency_response"].shape == (6, len(errors), 0, 192)
    assert not codes(reply)


def test_the_equaliser_has_no_bias_and_a_flattered_evm_is_named(estimate, rng):
    scene = Scene(rng, PUSCH | {"ports": [0, 1]}, blocks=50, noise=0.3, levels=16)
    reply = estimate(scene.request(modulation="256qam", output={"equalised": True}))
    data, found = scene.data[:, scene.reference.is_data], reply["equalised"][:, scene.reference.is_data]
    assert abs(np.vdot(data, found) / np.vdot(data, data) - 1) < 0.04
    assert "evm_unreliable" in codes(reply)


def test_a_sounding_signal_has_no_data(estimate, rng):
    reply = estimate(Scene(rng, SRS, noise=0.01).request(modulation="qpsk", output={"equalised": True}))
    assert np.isnan(reply["equalised"]).all()
    assert np.isnan(reply["evm_db"]).all()


@pytest.mark.parametrize("scale", [1e-40, 1e40])
def test_the_scale_does_not_matter(estimate, rng, scale):
    scene = Scene(rng, PUSCH | {"ports": [0, 1]}, noise=0.01)
    plain, scaled = estimate(scene.request()), estimate(scene.request(grid=scale * scene.grid))
    np.testing.assert_allclose(scaled["frequency_response"] / scale, plain["frequency_response"], atol=1e-3)
    np.testing.assert_allclose(scaled["noise_variance"] / scale**2, plain["noise_variance"], rtol=1e-3)


def test_the_deviations_of_offset_and_doppler_hold_on_few_fading_paths(rng, estimate):
    signal, sender = PUSCH | {"ports": [0, 1], "dmrs_symbols": [2, 7, 11]}, Sender(doppler_hz=300, offset_hz=200)
    replies = [estimate(Scene(rng, signal, sender, noise=0.003).request()) for _ in range(40)]
    for name, truth_hz in (("frequency_offset", 200), ("max_doppler", 300)):
        errors = [(reply[f"{name}_hz"][0] - truth_hz) / reply[f"{name}_std_hz"][0] for reply in replies]
        assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.6
