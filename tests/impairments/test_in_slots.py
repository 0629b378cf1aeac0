"""Slots that are not as their request says, and slots from imperfect radios."""

import numpy as np
import pytest

from tests.channels import codes, decibels, gaussian
from tests.scenes import CRS, PUSCH, SRS, Scene, Sender

TWO = PUSCH | {"ports": [0, 1]}
MOVING = Sender(doppler_hz=50, offset_hz=140)
NOISE = 0.003


def message(reply, code):
    return next(warning["message"] for warning in reply["warnings"] if warning["code"] == code)


@pytest.mark.parametrize(
    ("signal", "wrong", "advice"),
    [
        (TWO, {"slot": 6}, "slot 5"),
        (TWO, {"slot": 17}, "slot 5"),
        (TWO, {"n_scid": 1}, "n_scid 0"),
        (TWO, {"scrambling_id": 400}, "signal.scrambling_id"),
        (TWO, {"dmrs_symbols": [3, 12]}, "dmrs_symbols [2, 11]"),
        (TWO, {"start_resource_block": 30}, "start_resource_block 0"),
        (CRS, {"subframe": 4}, "subframe 3"),
        (CRS, {"cell_id": 200}, "signal.cell_id"),
        (SRS, {"sequence_id": 20}, "sequence_id"),
    ],
)
@pytest.mark.parametrize("antennas", [1, 8])
def test_a_wrong_reference_is_no_weak_channel(estimate, rng, signal, wrong, advice, antennas):
    for sender in (MOVING, Sender((0.0,), (1.0,))):
        reply = estimate(Scene(rng, signal, sender, antennas=antennas, noise=NOISE).request(signal=signal | wrong))
        assert advice in message(reply, "reference_mismatch")
        assert np.isnan(reply["snr_db"]).all()


def test_a_weak_channel_is_no_wrong_reference(estimate, rng):
    assert not any(
        codes(estimate(Scene(rng, TWO, MOVING, antennas=4, noise=4).request())) & {"reference_mismatch", "silent_port"}
        for _ in range(20)
    )


def test_a_symbol_without_the_reference_is_left_out(estimate, rng):
    scene = Scene(rng, TWO, MOVING, noise=NOISE)
    reply = estimate(scene.request(signal=TWO | {"dmrs_symbols": [2, 7, 11]}))
    assert "Symbols 7 " in message(reply, "reference_mismatch")
    assert scene.error(reply) < 1.2 * scene.error(estimate(scene.request()))


@pytest.mark.parametrize("ports", [[0, 1], [0, 2]])
@pytest.mark.parametrize("noise", [0, NOISE])
def test_a_silent_port_is_named_and_does_no_harm(estimate, rng, ports, noise):
    scene = Scene(rng, PUSCH, MOVING, noise=noise)
    reply = estimate(scene.request(signal=PUSCH | {"ports": ports}, modulation="qpsk"))
    assert codes(reply) == {"silent_port"}
    assert f"port {ports[1]}" in message(reply, "silent_port")
    assert np.mean(abs(reply["frequency_response"][:, 1]) ** 2) < 1e-4
    alone = estimate(scene.request())
    assert np.mean(abs(reply["frequency_response"][:, :1] - scene.truth) ** 2) < 1.3 * scene.error(alone) + 1e-8
    assert np.isnan([reply[name][1] for name in ("frequency_offset_hz", "first_arrival_s", "evm_db")]).all()


@pytest.mark.parametrize("blocks", [6, 24])
def test_a_port_that_was_not_asked_for_is_taken_out(estimate, rng, blocks):
    scene = Scene(rng, TWO, [MOVING, Sender((300e-9,), (4.0,), offset_hz=-500)], blocks, antennas=4, noise=NOISE)
    reply = estimate(scene.request(signal=PUSCH, modulation="qpsk"))
    assert codes(reply) == {"other_port"}
    assert scene.error(reply, [0]) < 5 * scene.oracle_error()
    assert reply["evm_db"][0] < -20


def jammed_pilot(scene, rng):
    scene.grid[:, :, 96] += 6
    return "outlier_pilots"


def jammed_block_in_one_symbol(scene, rng):
    scene.grid[:, 11, 24:36] += 3 * gaussian(rng, 4, 12)
    return "outlier_pilots"


def spur_on_one_antenna(scene, rng):
    scene.grid[2, :, 40] += 9j
    return "outlier_pilots"


def louder_third(scene, rng):
    scene.grid[..., :64] += 0.3 * gaussian(rng, 4, 14, 64)
    return "uneven_noise"


def jammed_symbol(scene, rng):
    scene.grid[:, 7] += 0.7 * gaussian(rng, 4, 192)
    return "uneven_noise"


def interferer_from_one_direction(scene, rng):
    scene.grid += 0.1 * np.array([1, 1j, -1, 1])[:, None, None] * gaussian(rng, 14, 192)
    return "correlated_noise"


def cables(scene, rng):
    delays = np.exp(-2j * np.pi * np.outer([0, 70e-9, 25e-9, 160e-9], scene.hz))[:, None]
    scene.grid, scene.truth = scene.grid * delays, scene.truth * delays[:, None]
    return "antenna_skew"


def phase_step(scene, rng):
    for each in (scene.grid, scene.truth):
        each[..., 120:] *= 1j
    return "phase_step"


def missing_pilots(scene, rng):
    scene.grid[1, 2, 10:20], scene.grid[:, :, 96] = np.nan, 0
    return "null_pilots"


FAULTS = [
    (jammed_pilot, 0.3),
    (jammed_block_in_one_symbol, 0.2),
    (spur_on_one_antenna, 0.1),
    (louder_third, 3),
    (jammed_symbol, 1.8),
    (interferer_from_one_direction, 6.5),
    (cables, 0.6),
    (phase_step, 0.3),
    (missing_pilots, 0.5),
]


@pytest.mark.parametrize(("fault", "most_loss_db"), FAULTS)
@pytest.mark.parametrize("estimator", ["auto", "scs-fri"])
def test_a_fault_is_named_and_mitigated(estimate, rng, fault, most_loss_db, estimator):
    errors = []
    for _ in range(3):
        scene = Scene(rng, TWO | {"dmrs_symbols": [2, 7, 11]}, MOVING, antennas=4, noise=NOISE)
        sound, code = scene.error(estimate(scene.request(estimator=estimator))), fault(scene, rng)
        reply = estimate(scene.request(estimator=estimator))
        assert codes(reply) == {code}
        errors.append((sound, scene.error(reply), np.mean(reply["error_variance"])))
        np.testing.assert_allclose(reply["first_arrival_s"], 90e-9, atol=0.5e-9)
    sound, corrected, claimed = np.mean(errors, axis=0)
    assert decibels(corrected / sound) < most_loss_db
    assert abs(decibels(claimed / corrected)) < 1.6


@pytest.mark.parametrize("estimator", ["lmmse", "fri"])
def test_other_estimators_get_corrected_pilots_unless_that_is_turned_off(estimate, rng, estimator):
    scene = Scene(rng, CRS | {"ports": [0, 1]}, MOVING, blocks=25, noise=NOISE)
    sound = scene.error(estimate(scene.request(estimator=estimator)))
    scene.grid[:, :, 125] += 8
    reply = estimate(scene.request(estimator=estimator))
    assert reply["outlier_subcarriers"].tolist() == [-25]
    assert scene.error(reply) < 1.4 * sound
    assert scene.error(estimate(scene.request(estimator=estimator, robust=False))) > 10 * sound


def test_a_step_between_two_combs_pilots_is_put_at_the_blocks_edge(estimate, rng):
    for _ in range(3):
        scene = Scene(rng, PUSCH | {"ports": [0, 1, 2, 3]}, MOVING, antennas=4, noise=NOISE)
        sound = scene.error(estimate(scene.request()))
        phase_step(scene, rng)
        assert scene.error(estimate(scene.request())) < 1.2 * sound


def test_the_equaliser_rejects_an_interferer(estimate, rng):
    scene = Scene(rng, PUSCH, MOVING, blocks=24, antennas=4, noise=NOISE)
    scene.grid += np.array([1, 1j, -1, 1])[:, None, None] * gaussian(rng, 14, 288)
    assert estimate(scene.request(modulation="qpsk"))["evm_db"][0] < -20


def test_dead_antennas_keep_their_rows(estimate, rng):
    scene = Scene(rng, TWO, antennas=3, noise=NOISE)
    alive = estimate(scene.request(grid=scene.grid[[0, 2]], modulation="qpsk"))
    scene.grid[1] = np.nan
    reply = estimate(scene.request(modulation="qpsk"))
    assert "dead_antenna" in codes(reply)
    assert not reply["frequency_response"][1].any()
    for name in ("frequency_response", "noise_variance", "amplitudes"):
        np.testing.assert_allclose(reply[name][[0, 2]], alive[name])
    np.testing.assert_allclose(reply["evm_db"], alive["evm_db"])
    silence = estimate(scene.request(grid=np.zeros_like(scene.grid), modulation="qpsk"))
    assert codes(silence) == {"dead_antenna"}
    assert silence["frequency_response"].shape == (3, 2, 14, 192)


@pytest.mark.parametrize("rows", [1, 2])
def test_a_calibration_is_divided_out(estimate, rng, rows):
    slopes = np.linspace(-1, 1, 192) * np.array([[1.0], [-0.6]])[:rows]
    radio, exact = 3 * np.exp(slopes + 5j * slopes**2), []
    for _ in range(10):
        scene = Scene(rng, TWO, MOVING)
        grid = scene.clean * radio[:, None] + np.sqrt(NOISE) * gaussian(rng, *scene.clean.shape)
        reply = estimate(scene.request(grid=grid, calibration=radio, output={"equalised": True}))
        assert scene.error(reply) < NOISE / 9 / 10
        np.testing.assert_allclose(reply["noise_variance"], NOISE, rtol=0.2)
        assert np.nanmedian(abs(reply["equalised"] - scene.data)) < 0.1
        if not codes(reply) and reply["num_paths"][0] == 3:
            exact.append(abs(reply["toa_s"] - Sender.delays_s).max())
    assert len(exact) >= 8  # A few slots in a hundred have a false path.
    assert np.median(exact) < 2e-9
