"""A slot in a real cell: beside a neighbour, with its data, with phase noise, and with a precoder that changes."""

import numpy as np
import pytest

from app.errors import RequestError
from tests.channels import decibels, gaussian, vectors
from tests.scenes import PUSCH, SRS, Scene, Sender, alarms, reply_to

NOISE = 0.003
TWO_PORTS = PUSCH | {"ports": [0, 1]}
EQUALISED = {"equalised": True, "noise_covariance": True}


def scene_of(rng, signal=PUSCH, sender=None, antennas=4, noise=NOISE):
    return Scene(rng, signal, sender, 24, antennas, noise, levels=4)


def add_neighbour(scene, rng, is_on):
    """Returns its [antennas, subcarriers] channel."""
    channel = gaussian(rng, len(scene.grid), 2) @ vectors(scene.hz, (200e-9, 700e-9)).T / np.sqrt(2)
    scene.grid += channel[:, None] * 1j ** rng.integers(4, size=is_on.shape) * is_on
    return channel * is_on.any(axis=0)


def block_covariance(scene, neighbour):
    """[blocks, antennas, antennas] of the noise and a neighbour with this [antennas, subcarriers] channel."""
    blocks = neighbour.reshape(len(neighbour), -1, 12)
    return np.einsum("abn,cbn->bac", blocks, blocks.conj()) / 12 + scene.noise * np.eye(len(neighbour))


def ideal_error(scene, neighbour):
    """1 / hᴴ R⁻¹ h, of the unbiased equaliser that is told the channel and each block's covariance."""
    own, inverse = scene.truth[:, 0], np.linalg.inv(block_covariance(scene, neighbour)).repeat(12, axis=0)
    return np.mean(1 / np.einsum("asn,nab,bsn->sn", own.conj(), inverse, own).real[scene.reference.is_data])


def data_error(scene, reply):
    return np.nanmean(abs(reply["equalised"] - scene.data) ** 2)


def error_with_all_known(scene):
    """Least squares on the true delays of a still channel, over every element."""
    return scene.noise * len(scene.senders[0].delays_s) / np.sum(abs(scene.sent[0]) ** 2)


@pytest.mark.parametrize("subcarriers", [np.s_[:], np.s_[96:192]])
def test_a_neighbour_is_rejected_and_the_claims_are_true(rng, subcarriers):
    scene, is_on = scene_of(rng), np.zeros((14, 288), bool)
    is_on[:, subcarriers] = True
    neighbour = add_neighbour(scene, rng, is_on)
    reply = reply_to(scene, output=EQUALISED)
    assert "correlated_noise" in {each["code"] for each in reply["warnings"]}
    assert decibels(data_error(scene, reply) / ideal_error(scene, neighbour)) < 1.6
    assert abs(decibels(np.nanmean(reply["equalised_variance"]) / data_error(scene, reply))) < 1
    by_block = np.nanmean(reply["equalised_variance"].reshape(14, 24, 12), axis=(0, 2))
    np.testing.assert_allclose(reply["sinr_db"][0], -decibels(by_block), atol=0.01)
    true = block_covariance(scene, neighbour)
    assert np.linalg.norm(reply["noise_covariance"] - true) < 0.4 * np.linalg.norm(true)


def test_with_no_neighbour_the_covariance_is_white(rng):
    reply = reply_to(scene_of(rng), output=EQUALISED)
    assert not reply["warnings"]
    np.testing.assert_allclose(reply["noise_covariance"], np.tile(NOISE * np.eye(4), (24, 1, 1)), atol=0.2 * NOISE)


def test_a_neighbour_on_data_symbols_alone_is_found_by_the_constellation(rng):
    scene = scene_of(rng)
    neighbour = add_neighbour(scene, rng, scene.reference.is_data)
    reply = reply_to(scene, modulation="16qam", output=EQUALISED)
    assert decibels(data_error(scene, reply) / ideal_error(scene, neighbour)) < 1.6


@pytest.mark.parametrize("signal", [PUSCH, PUSCH | {"transform_precoding": True}])
@pytest.mark.parametrize("is_known", [True, False])
def test_known_or_decided_data_serves_as_pilots(rng, signal, is_known):
    scenes = [scene_of(rng, signal) for _ in range(4)]
    errors, claims = [], []
    for scene in scenes:
        reply = reply_to(scene, **{"data": scene.data} if is_known else {"modulation": "16qam", "data_aided": True})
        assert not alarms(reply)
        errors.append(scene.error(reply))
        claims.append(reply["error_variance"].mean())
    assert decibels(np.mean(errors) / error_with_all_known(scenes[0])) < 3
    assert abs(decibels(np.mean(claims) / np.mean(errors))) < 3


def test_data_that_is_known_in_part_still_helps(rng):
    scene = scene_of(rng)
    data = scene.data.copy()
    data[:, 1::2] = np.nan
    assert decibels(scene.error(reply_to(scene, data=data)) / scene.error(reply_to(scene))) < -3


def test_known_data_makes_the_evm_true_where_decisions_fail(rng):
    scene = scene_of(rng, noise=2.0)
    reply = reply_to(scene, data=scene.data, output=EQUALISED)
    assert reply["evm_db"][0] == pytest.approx(decibels(data_error(scene, reply)), abs=0.3)


def test_data_that_was_not_sent_is_not_used(rng):
    scene = scene_of(rng, TWO_PORTS)
    reply = reply_to(scene, data=scene.data[::-1])
    assert "data_mismatch" in alarms(reply)
    assert scene.error(reply) == pytest.approx(scene.error(reply_to(scene)), rel=0.01)


def test_decisions_that_cannot_be_made_cost_nothing(rng):
    scenes = [scene_of(rng, TWO_PORTS, antennas=2, noise=1.0) for _ in range(6)]
    plain = sum(each.error(reply_to(each)) for each in scenes)
    aided = sum(each.error(reply_to(each, modulation="16qam", data_aided=True)) for each in scenes)
    assert decibels(aided / plain) < 0.2


@pytest.mark.parametrize(
    ("signal", "fields"), [(PUSCH | {"ptrs": {"rnti": 9}}, {}), (PUSCH, {"modulation": "16qam"})], ids=["ptrs", "data"]
)
def test_phase_noise_is_followed(rng, signal, fields):
    scene, phases_rad = scene_of(rng, signal), np.cumsum(rng.normal(0, 0.06, 14))
    scene.truth = scene.truth * np.exp(1j * phases_rad)[:, None]
    reply = reply_to(scene.receive(rng), **fields)
    assert scene.error(reply) < 0.1 * NOISE
    turned_rad = 2 * np.pi * reply["frequency_offset_hz"][0] * scene.reference.times_s + reply["common_phase_rad"][0]
    assert np.std(turned_rad - phases_rad) < 0.015


@pytest.mark.parametrize(("blocks", "first_block"), [(2, 0), (4, 0), (4, 3)])
def test_precoding_groups_share_their_delays(rng, blocks, first_block):
    scene = scene_of(rng, PUSCH | {"precoding_blocks": blocks, "start_resource_block": first_block})
    groups = (np.arange(288) // 12 + first_block) // blocks
    scene.truth = scene.truth * np.exp(2j * np.pi * rng.random(13))[groups]
    reply = reply_to(scene.receive(rng))
    least_squares = NOISE * 3 * (groups[-1] + 1) / np.sum(abs(scene.reference.values) ** 2)
    assert not alarms(reply)
    assert decibels(scene.error(reply) / least_squares) < 2
    assert abs(decibels(reply["error_variance"].mean() / scene.error(reply))) < 3


@pytest.mark.parametrize("is_spread", [False, True])
def test_each_hop_gets_its_own_channel(rng, is_spread):
    hopping = {"dmrs_symbols": [2, 6, 7, 11], "allocated_resource_blocks": list(range(2, 8))}
    scene = scene_of(rng, PUSCH | hopping | {"frequency_hopping_offset": 12, "transform_precoding": is_spread})
    scene.truth[:, :, 7:] *= 1j
    reply = reply_to(scene.receive(rng), modulation="16qam", output=EQUALISED)
    is_sent = np.zeros((14, 288), bool)
    is_sent[:7, 24:96] = is_sent[7:, 168:240] = True
    assert not alarms(reply)
    assert (np.isfinite(reply["frequency_response"]) == is_sent).all()
    assert np.nanmean(abs(reply["frequency_response"] - scene.truth) ** 2) < 0.1 * NOISE
    assert data_error(scene, reply) < NOISE


@pytest.mark.parametrize("nmse_db", [-10, -25])
@pytest.mark.parametrize("is_known", [False, True])
def test_a_candidate_gets_its_true_error(rng, nmse_db, is_known):
    scene = scene_of(rng, noise=0.03)
    error = gaussian(rng, *scene.truth.shape) * np.sqrt(np.mean(abs(scene.truth) ** 2) * 10 ** (nmse_db / 10))
    reply = reply_to(scene, candidate=scene.truth + error, data=scene.data if is_known else None)
    assert abs(reply["candidate_nmse_db"][0] - nmse_db) < max(3 * reply["candidate_nmse_std_db"][0], 0.2)
    assert reply["candidate_nmse_std_db"][0] < 1
    # To one layer, a channel's error is more noise of the same power.
    assert reply["candidate_loss_db"][0] == pytest.approx(decibels(1 + np.mean(abs(error) ** 2) / 0.03), abs=1)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"data": np.ones((2, 14, 288), complex)}, r"\[1, 14, 288\]"),
        ({"data": np.full((1, 14, 288), 3e4j)}, "mean power of one"),
        ({"candidate": np.ones((4, 14, 288), complex)}, r"\[4, 1, 14, 288\]"),
        ({"candidate": np.full((4, 1, 14, 288), complex(np.nan))}, "lacks a number"),
        ({"data_aided": True}, "needs modulation"),
    ],
)
def test_a_wrong_field_is_refused_with_what_was_expected(rng, fields, words):
    with pytest.raises(RequestError, match=words):
        reply_to(scene_of(rng), **fields)


def test_all_of_it_works_with_an_array(rng):
    scene = scene_of(rng, sender=Sender(offset_hz=200))
    add_neighbour(scene, rng, np.ones((14, 288), bool))
    array = {"positions_m": [[0, 0.0428 * n] for n in range(4)], "carrier_hz": 3.5e9}
    reply = reply_to(scene, array=array, modulation="16qam", data_aided=True, candidate=1.1 * scene.truth)
    assert scene.error(reply) < NOISE
    assert reply["candidate_nmse_db"][0] == pytest.approx(-20, abs=1)


@pytest.mark.parametrize("ports", [[0], [1], [0, 1, 2], [3, 0]])
@pytest.mark.parametrize("tracking", [{}, {"ptrs": {"rnti": 9}}])
def test_data_and_a_candidate_have_a_row_for_each_listed_port_alone(rng, ports, tracking):
    scene = scene_of(rng, PUSCH | {"ports": ports} | tracking)
    reply = reply_to(scene, data=scene.data, candidate=1.1 * scene.truth, modulation="16qam", data_aided=True)
    assert not alarms(reply)
    np.testing.assert_allclose(reply["candidate_nmse_db"], [-20] * len(ports), atol=0.2)


@pytest.mark.parametrize("estimator", ["lowpass", "lmmse"])
def test_noise_that_a_wide_filter_has_coloured_is_no_neighbour(rng, estimator):
    for _ in range(6):
        scene = Scene(rng, SRS | {"comb_size": 4}, blocks=24, antennas=8, noise=1e-4)
        assert "correlated_noise" not in alarms(reply_to(scene, estimator=estimator))


def test_tracking_pilots_that_show_nothing_give_no_offset(rng):
    signal = TWO_PORTS | {"dmrs_symbols": [2], "precoding_blocks": 4, "ptrs": {"rnti": 50091, "time_density": 2}}
    replies = [reply_to(Scene(rng, signal, blocks=6, antennas=1, noise=1e-5)) for _ in range(8)]
    assert not any((each["frequency_offset_std_hz"] > 30e3).any() for each in replies)


def test_the_claimed_error_allows_for_a_neighbour_at_one_end_of_the_band(rng):
    too_sure_db, is_on = [], np.zeros((14, 288), bool)
    is_on[:, :144] = True
    for _ in range(9):
        scene = scene_of(rng, sender=Sender(tuple(rng.exponential(50e-9, 8)), (1 / 8,) * 8), noise=1e-3)
        scene.grid += gaussian(rng, 4, 1, 1) * 1j ** rng.integers(4, size=is_on.shape) * is_on
        reply = reply_to(scene)
        too_sure_db.append(decibels(scene.error(reply) / reply["error_variance"].mean()))
    assert -3 < np.median(too_sure_db) < 10  # As the warning says. A claim for even noise is 17 dB too low.


def test_a_refit_still_counts_what_fading_leaks_through_a_cover_in_time(rng):
    signal = PUSCH | {"dmrs_length": 2, "dmrs_symbols": [2, 3, 10, 11], "ports": [0, 4]}
    for _ in range(6):
        scene = scene_of(rng, signal, Sender(doppler_hz=130, offset_hz=55), antennas=8, noise=1e-6)
        reply = reply_to(scene, modulation="16qam", robust=False)
        assert decibels(scene.error(reply) / reply["error_variance"].mean()) < 6
