"""Simulated slots, against the signal model and the statistics that were asked for."""

import numpy as np
import pytest
from scipy.special import j0

import chanest
from tests.channels import vectors
from tests.scenes import PUSCH

PATHS = {"type": "paths", "toa_s": [400e-9, 100e-9], "powers_db": [0, 0]}
SYMBOL_S = (2048 + 144) / 2048 / 30e3


def simulate(**fields):
    return chanest.simulate(**{"signal": PUSCH, "resource_blocks": 2, "channel": PATHS} | fields)


def test_the_grid_is_the_truth_times_what_was_sent():
    fields = {"signal": PUSCH | {"ports": [0, 2]}, "transmitters": [0, 1], "modulation": "16qam", "antennas": 3}
    (frame,) = simulate(**fields, timing_offset_s=[0, 1e-6], frequency_offset_hz=[200, -70]).frames
    truth, is_data = frame.truth, ~np.isin(np.arange(14), [2, 11])
    np.testing.assert_allclose(truth.toa_s, [[100e-9, 400e-9], [1.1e-6, 1.4e-6]])
    for port, offset_hz in enumerate([200, -70]):
        on_pilots = truth.amplitudes[:, port] @ vectors(30e3 * np.arange(-12, 12), truth.toa_s[port]).T
        turns = np.exp(2j * np.pi * offset_hz * SYMBOL_S * (np.arange(14) - 2))
        np.testing.assert_allclose(truth.frequency_response[:, port], on_pilots[:, None] * turns[:, None], atol=1e-9)
    sums = (truth.frequency_response * truth.data).sum(axis=1)
    np.testing.assert_allclose(frame.request["grid"][:, is_data], sums[:, is_data])
    assert np.isnan(truth.data[:, ~is_data]).all()
    assert set((truth.data[:, is_data].real * 10**0.5).round(9).ravel()) == {-3, -1, 1, 3}


@pytest.mark.parametrize(
    "channel",
    [
        {"type": "profile", "name": "TDLC300"},
        {
            "type": "spatial",
            "carrier_hz": 3.5e9,
            "antenna_positions_m": [[0.5 * n, 0] for n in range(16)],
            "scatterers": [{"toa_s": 0, "azimuth_rad": 0, "kappa": 0}],
        },
    ],
)
def test_fading_has_jakes_correlation_and_its_power(channel):
    frames = simulate(
        channel=channel, antennas=16, frames=200, resource_blocks=1, max_doppler_hz=900, power_db=-10
    ).frames
    response = np.array([frame.truth.frequency_response[:, 0, :, 0] for frame in frames])
    correlation = np.mean(response * response[..., :1].conj(), axis=(0, 1))
    np.testing.assert_allclose(correlation, 0.1 * j0(2 * np.pi * 900 * SYMBOL_S * np.arange(14)), atol=0.008)


def test_a_fixed_path_turns_no_faster_than_the_doppler():
    channel = {"type": "paths", "toa_s": [0], "amplitudes": [[1j]]}
    frames = simulate(channel=channel, frames=50, max_doppler_hz=500).frames
    response = np.array([frame.truth.frequency_response[0, 0, :2, 0] for frame in frames])
    np.testing.assert_allclose(abs(response), 1)
    assert 450 < abs(np.angle(response[:, 1] / response[:, 0]) / (2 * np.pi * SYMBOL_S)).max() <= 500


def test_a_seed_gives_the_same_channel_at_every_snr():
    clean, noisy = (simulate(resource_blocks=50, seed=3, **fields).frames[0] for fields in ({}, {"snr_db": 13}))
    assert np.mean(abs(noisy.request["grid"] - clean.request["grid"]) ** 2) == pytest.approx(10**-1.3, rel=0.04)


@pytest.mark.parametrize("signal", [PUSCH | {"ports": [0, 1]}, PUSCH | {"transform_precoding": True}])
def test_the_request_is_ready_to_send(signal):
    channel, output = {"type": "profile", "name": "TDL-D", "rms_delay_spread_s": 1e-7}, {"equalised": True}
    fields = {"antennas": 4, "snr_db": 35, "max_doppler_hz": 100, "frequency_offset_hz": 250, "modulation": "64qam"}
    (frame,) = simulate(signal=signal, resource_blocks=24, channel=channel, output=output, **fields).frames
    result = chanest.estimate_slot(**frame.request)
    np.testing.assert_allclose(result.frequency_response, frame.truth.frequency_response, atol=0.04)
    np.testing.assert_allclose(result.equalised, frame.truth.data, atol=0.15)


def test_a_delay_that_no_estimate_would_find_is_named():
    assert [warning.code for warning in simulate(timing_offset_s=20e-6).warnings] == ["delay_outside_window"]


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"resource_blocks": None}, "resource_blocks"),
        ({"resource_blocks": 300}, "resource_blocks"),
        ({"max_doppler_hz": -5}, "max_doppler_hz"),
        ({"power_db": [0, -3]}, "power_db"),
        ({"jitter_s": 1e-9}, "jitter_s"),
        ({"resource_blocks": 273, "frames": 100}, "frames"),
        ({"estimator": "none"}, "estimator"),
    ],
)
def test_refusals_name_the_field(fields, field):
    with pytest.raises(chanest.ChanestError) as refusal:
        simulate(**fields)
    assert refusal.value.field == field
