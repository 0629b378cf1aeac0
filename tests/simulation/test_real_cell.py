"""Neighbours, phase noise, precoders and tracking pilots, against what the simulated grids show."""

from dataclasses import replace

import numpy as np
import pytest

import chanest
from app.errors import RequestError
from app.estimators.registry import load_registry
from app.settings import Limits
from app.simulation import simulator
from app.simulation.slots import simulated_slot, slot_plan_of
from tests.scenes import PUSCH

PATHS = {"type": "paths", "toa_s": [400e-9, 100e-9], "powers_db": [0, 0]}
SCENE = {"signal": PUSCH, "resource_blocks": 4, "channel": PATHS, "antennas": 2}
FIXED = {"type": "paths", "toa_s": [0], "amplitudes": [[[3, 0]], [[0, 3]]]}
CUSTOM = {"type": "custom", "subcarrier_spacing_hz": 15e3, "symbol_duration_s": 71.4e-6}
IS_DATA = ~np.isin(np.arange(14), [2, 11])


def slots(**fields):
    return chanest.simulate(**SCENE | fields).frames


def added_by(neighbours, **fields):
    """The neighbours' share of the grid, and the truth beside them."""
    (alone,), (beside,) = slots(**fields), slots(**fields, neighbours=neighbours)
    assert beside.request.keys() == alone.request.keys()
    return beside.request["grid"] - alone.request["grid"], beside.truth


def test_a_neighbour_keeps_to_its_blocks_and_symbols_and_has_its_power():
    neighbour = {"power_db": -6, "channel": FIXED, "blocks": [1, 3], "data_symbols_only": True}
    added, truth = added_by([neighbour], snr_db=20)
    is_hit = IS_DATA[:, None] & np.repeat([False, True, False, True], 12)
    np.testing.assert_allclose(abs(added) ** 2, [10**-0.6 * is_hit] * 2, atol=1e-12)
    hit = 10**-0.6 * np.array([[1, -1j], [1j, 1]])
    np.testing.assert_allclose(truth.noise_covariance, 0.01 * np.eye(2) + [0 * hit, hit] * 2, atol=1e-12)


@pytest.mark.parametrize(
    ("neighbour", "its_signal"),
    [
        ({}, {"scrambling_id": PUSCH["scrambling_id"] + 1}),
        ({"scrambling_id": 500, "ports": [3]}, {"scrambling_id": 500, "ports": [3]}),
    ],
)
def test_a_neighbours_dmrs_gives_its_channel(neighbour, its_signal):
    added, _ = added_by([neighbour | {"channel": FIXED, "timing_offset_s": 200e-9, "frequency_offset_hz": 150}])
    result = chanest.estimate_slot(added, signal=PUSCH | its_signal)
    np.testing.assert_allclose(abs(result.frequency_response), 1, atol=1e-3)
    assert result.first_arrival_s[0] == pytest.approx(200e-9, abs=1e-9)
    assert result.frequency_offset_hz[0] == pytest.approx(150, abs=1)


def test_the_true_covariance_is_that_of_what_is_left_of_the_data():
    reference = np.zeros((400, 30))
    reference[0] = 1
    radio = np.outer([1, 2j], np.linspace(0.5, 1.5, 30))
    neighbours = [{"max_doppler_hz": 20, "modulation": "16qam"}, {"power_db": 5, "blocks": [2]}]
    scene = {"signal": CUSTOM | {"reference": reference}, "resource_blocks": None, "calibration": radio}
    (slot,) = slots(**scene, snr_db=3, neighbours=neighbours)
    left = (slot.request["grid"] - radio[:, None] * slot.truth.frequency_response[:, 0] * slot.truth.data)[:, 1:]
    for covariance, block in zip(slot.truth.noise_covariance, np.split(left, [12, 24], axis=2), strict=True):
        rows = block.reshape(2, -1)
        np.testing.assert_allclose(rows @ rows.conj().T / rows.shape[1], covariance, atol=0.04 * abs(covariance).max())


def test_on_an_array_a_neighbour_comes_from_a_direction_of_its_own():
    array = {"carrier_hz": 3e9, "positions_m": [[0, 0.05 * n, 0] for n in range(8)]}
    one_path = {"type": "paths", "toa_s": [0], "powers_db": [0]}
    added, truth = added_by([{}], array=array, antennas=8, channel=one_path)
    own, other = (each / each[0] for each in (truth.amplitudes[:, 0, 0], added[:, 0, 0]))
    np.testing.assert_allclose(other, other[1] ** np.arange(8))
    assert abs(np.vdot(own, other)) < 0.9 * 8


def test_phase_noise_is_a_walk_that_a_transmitters_ports_share():
    scene = {"signal": PUSCH | {"ports": [0, 1, 2]}, "transmitters": [0, 0, 1], "resource_blocks": 1, "frames": 100}
    steady, noisy = slots(**scene), slots(**scene, phase_noise_rad=[0.1, 0.02])
    phases_rad = np.array([slot.truth.common_phase_rad for slot in noisy])
    np.testing.assert_array_equal(phases_rad[:, 0], phases_rad[:, 1])
    np.testing.assert_allclose(np.diff(phases_rad).std(axis=(0, 2)), [0.1, 0.1, 0.02], rtol=0.06)
    np.testing.assert_allclose(phases_rad[..., -1].std(axis=0), np.sqrt(13) * np.array([0.1, 0.1, 0.02]), rtol=0.2)
    truth = noisy[0].truth
    turns = np.exp(1j * phases_rad[0])[..., None]
    np.testing.assert_allclose(truth.frequency_response, steady[0].truth.frequency_response * turns)
    sums = (truth.frequency_response * truth.data).sum(axis=1)
    np.testing.assert_allclose(noisy[0].request["grid"][:, IS_DATA], sums[:, IS_DATA])


def with_reference(scene, **changes):
    """A slot whose signal has these parts or tracking pilots, whatever a standard would allow."""
    plan = slot_plan_of(SCENE | scene, Limits(), load_registry())
    mapped = plan.recipe.mapped
    mapped = mapped._replace(reference=replace(mapped.reference, **changes))
    slot = simulated_slot(replace(plan, recipe=plan.recipe._replace(mapped=mapped)), 0)
    return slot["request"]["grid"], slot["truth"]


def test_each_part_has_a_unitary_precoder_over_each_transmitters_ports():
    scene = {"signal": PUSCH | {"ports": [0, 1, 2]}, "transmitters": [0, 0, 1], "antennas": 4, "max_doppler_hz": 300}
    parts = np.full((14, 48), -1)
    parts[:7, :12], parts[:7, 12:24], parts[7:, 24:] = 0, 1, 2
    (_, plain), (grid, truth) = with_reference(scene), with_reference(scene, parts=parts)
    precoders = []
    for part in range(3):
        before, after = (np.moveaxis(each["frequency_response"], 1, -1)[:, parts == part] for each in (plain, truth))
        precoders.append(precoder := np.linalg.lstsq(before.reshape(-1, 3), after.reshape(-1, 3))[0])
        np.testing.assert_allclose(before @ precoder, after, atol=1e-9)
        np.testing.assert_allclose(precoder.conj().T @ precoder, np.eye(3), atol=1e-9)
        np.testing.assert_allclose(precoder[2, :2], 0, atol=1e-9)
    assert min(abs(precoders[k] - precoders[k - 1]).max() for k in range(3)) > 0.3
    np.testing.assert_allclose(truth["amplitudes"], precoders[0].T @ plain["amplitudes"], atol=1e-9)
    is_data = IS_DATA[:, None] & (parts >= 0)
    np.testing.assert_allclose(grid[:, is_data], (truth["frequency_response"] * truth["data"]).sum(axis=1)[:, is_data])
    assert not grid[:, parts < 0].any()
    assert np.isnan(truth["frequency_response"][..., parts < 0]).all()
    assert np.isnan(truth["data"][:, parts < 0]).all()


def test_tracking_pilots_are_sent():
    tracking = np.zeros((1, 14, 48), complex)
    tracking[0, IS_DATA, 5] = 1j
    grid, truth = with_reference({}, tracking=tracking, is_data=IS_DATA[:, None] & (np.arange(48) != 5))
    np.testing.assert_allclose(grid[:, IS_DATA, 5], 1j * truth["frequency_response"][:, 0, IS_DATA, 5])


HOPPING = {"allocated_resource_blocks": [0, 1, 2, 3, 4, 5], "frequency_hopping_offset": 6}


@pytest.mark.parametrize(
    ("signal", "fields"),
    [
        ({"ports": [0, 1], "precoding_blocks": 4}, {}),
        (HOPPING, {}),
        (HOPPING | {"transform_precoding": True}, {}),
        ({"ptrs": {"rnti": 1}}, {"phase_noise_rad": 0.1}),
        ({}, {"neighbours": [{"power_db": -10}]}),
    ],
    ids=["precoding groups", "hops", "spread hops", "phase noise", "a neighbour"],
)
def test_the_receiver_finds_the_truth(signal, fields):
    scene = {
        "signal": PUSCH | signal,
        "resource_blocks": 12,
        "antennas": 4,
        "snr_db": 40,
        "output": {"equalised": True},
    }
    (slot,) = slots(**scene, **fields)
    result = chanest.estimate_slot(**slot.request)
    for found, true in (
        (result.frequency_response, slot.truth.frequency_response),
        (result.equalised, slot.truth.data),
    ):
        np.testing.assert_array_equal(np.isnan(found), np.isnan(true))
        assert np.nanmean(abs(found - true) ** 2) < 10**-2.5


def test_the_receivers_settings_go_into_the_requests():
    settings = {"modulation": "qpsk", "data_aided": True, "output": {"noise_covariance": True}}
    assert slots(**settings)[0].request.items() >= settings.items()


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"phase_noise_rad": -0.1}, "phase_noise_rad"),
        ({"neighbours": [{}, {"blocks": [4]}]}, "neighbours.1.blocks"),
        ({"neighbours": [{"ports": [5]}]}, "neighbours.0.ports"),
        ({"neighbours": [{"channel": FIXED}], "antennas": 3}, "neighbours.0.channel"),
        ({"neighbours": [{"channel": {"type": "profile", "name": "none"}}]}, "neighbours.0.channel.name"),
        ({"neighbours": [{}] * 65}, "neighbours"),
        (
            {
                "neighbours": [{"ports": [0]}],
                "signal": CUSTOM | {"reference": np.ones((2, 12))},
                "resource_blocks": None,
            },
            "neighbours.0.ports",
        ),
    ],
)
def test_refusals_name_the_field(fields, field):
    with pytest.raises(chanest.ChanestError) as refusal:
        slots(**fields)
    assert refusal.value.field == field


@pytest.mark.parametrize(
    ("limits", "words"), [({"max_work_s": 0.5}, "seconds of work"), ({"max_output_values": 60_000}, "output values")]
)
def test_neighbours_count_in_the_limits(limits, words):
    scene = SCENE | {"antennas": 64, "output": {"symbols": []}}
    assert simulator.simulate(scene, Limits(**limits))["frames"]
    with pytest.raises(RequestError, match=words):
        simulator.simulate(scene | {"neighbours": [{}] * 64}, Limits(**limits))
