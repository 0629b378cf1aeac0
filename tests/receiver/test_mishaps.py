"""What goes wrong with a base station's slots. The answer stays right, or a warning names the cause."""

import numpy as np
import pytest

from tests.channels import gaussian, vectors
from tests.scenes import CRS, PUSCH, SRS, Scene, Sender, alarms, reply_to

TWO_PORTS = PUSCH | {"ports": [0, 1]}
THREE_SYMBOLS = TWO_PORTS | {"dmrs_symbols": [2, 7, 11]}
ONE_SYMBOL = TWO_PORTS | {"dmrs_symbols": [2]}
NOISE = 0.003


def scene_of(rng, signal=THREE_SYMBOLS, sender=None, blocks=24, antennas=4, noise=NOISE):
    return Scene(rng, signal, sender or Sender(offset_hz=100), blocks, antennas, noise, levels=4)


@pytest.mark.parametrize("modulation", [None, "16qam"])
def test_sound_slots_get_no_more_than_a_note(rng, modulation):
    found = []
    for blocks, antennas, doppler_hz in [(4, 1, 0), (8, 2, 200), (24, 1, 20), (24, 4, 300), (52, 1, 0)] * 6:
        sender = Sender(tuple(rng.uniform(0, 1.5e-6, 3)), doppler_hz=doppler_hz, offset_hz=rng.uniform(-400, 400))
        scene = scene_of(rng, THREE_SYMBOLS | {"ports": [0]}, sender, blocks, antennas, 10 ** -rng.uniform(1, 4))
        found += alarms(reply_to(scene, modulation=modulation)).keys() - {"evm_unreliable"}
    assert not found


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        (np.s_[1, 11], "on antenna 1, as after a lost packet: symbols 11, blocks 0 to 23"),
        (np.s_[2, 7, 48:144], "on antenna 2, as after a lost packet: symbols 7, blocks 4 to 11"),
        (np.s_[:, 7], "on every antenna"),
        (np.s_[0, 4:7], "symbols 4 to 6"),
    ],
)
def test_lost_samples_are_left_out(rng, lost, words):
    scene = scene_of(rng)
    whole = reply_to(scene, modulation="16qam")
    scene.grid[lost] = 0
    reply = reply_to(scene, modulation="16qam")
    assert alarms(reply).keys() == {"lost_samples"}
    assert words in alarms(reply)["lost_samples"]
    assert scene.error(reply) < 2 * scene.error(whole)
    assert (reply["evm_db"] < whole["evm_db"] + 1.5).all()


@pytest.mark.parametrize("columns", [np.s_[:144], np.s_[12:]])
def test_an_antenna_that_lost_part_of_the_band_claims_no_accuracy_there(rng, columns):
    scene = scene_of(rng)
    scene.grid[1, :, columns] = 0
    reply = reply_to(scene)
    errors = np.mean(abs(reply["frequency_response"] - scene.truth) ** 2, axis=(1, 2, 3))
    assert "lost_samples" in alarms(reply)
    assert (errors < 4 * reply["error_variance"].mean(axis=(1, 2))).all()


def test_a_grid_of_pilots_alone_has_lost_nothing(rng):
    scene = scene_of(rng)
    scene.grid[:, scene.reference.is_data.any(axis=1)] = 0
    assert not alarms(reply_to(scene))


@pytest.mark.parametrize("first", [3, 6, 8, 11])
def test_the_data_places_a_timing_step(rng, first):
    scene = scene_of(rng)
    scene.truth[:, :, first:] *= vectors(scene.hz, [65e-9])[:, 0]
    reply = reply_to(scene.receive(rng), modulation="16qam")
    assert alarms(reply).keys() == {"timing_step"}
    assert f"between symbols {first - 1} and {first}," in alarms(reply)["timing_step"]
    assert scene.error(reply) < 2 * scene.oracle_error()


def test_without_data_the_symbols_around_a_timing_step_are_in_doubt(rng):
    scene = scene_of(rng)
    scene.truth[:, :, 11:] *= vectors(scene.hz, [65e-9])[:, 0]
    reply = reply_to(scene.receive(rng))
    errors = np.mean(abs(reply["frequency_response"] - scene.truth) ** 2, axis=(0, 1, 3))
    assert "between symbols 7 and 11," in alarms(reply)["timing_step"]
    assert (errors < 5 * reply["error_variance"].mean(axis=(0, 1))).all()
    assert errors[np.r_[:8, 11:14]].max() < NOISE / 10


@pytest.mark.parametrize("ppm", [2, -20])
def test_a_sample_clock_that_is_off_is_measured_and_followed(rng, ppm):
    scene = scene_of(rng, blocks=106, noise=1e-4)
    scene.truth *= vectors(scene.hz, 1e-6 * ppm * scene.reference.times_s).T
    reply = reply_to(scene.receive(rng))
    assert reply["clock_offset_ppm"] == pytest.approx([ppm, ppm], abs=0.3)
    assert (abs(reply["clock_offset_ppm"] - ppm) < 4 * reply["clock_offset_std_ppm"]).all()
    assert scene.error(reply) < 3 * scene.oracle_error()
    assert not alarms(reply)


@pytest.mark.parametrize("others", ["silent", "another phone's"])
@pytest.mark.parametrize(("held", "words"), [(np.r_[4:16], "4 to 15"), (np.r_[:6, 18:24], "0 to 5, 18 to 23")])
def test_blocks_without_the_signal_are_left_out(rng, held, words, others):
    scene = scene_of(rng)
    is_held = np.isin(np.arange(288) // 12, held)
    scene.sent[..., ~is_held] = 0 if others == "silent" else 0.3 * gaussian(rng, 2, 14, 144)
    reply = reply_to(scene.receive(rng), modulation="16qam")
    told = reply_to(scene, signal=scene.signal | {"allocated_resource_blocks": held.tolist()}, modulation="16qam")
    assert f"Only blocks {words} of the grid" in alarms(reply)["allocation_mismatch"]
    assert np.isnan(reply["frequency_response"][..., ~is_held]).all()
    assert np.nanmean(abs(reply["frequency_response"] - scene.truth) ** 2) < NOISE / 10
    assert reply["evm_db"] == pytest.approx(told["evm_db"], abs=0.1)


@pytest.mark.parametrize("snr_db", [5, 15, 25, 40])
def test_a_null_of_the_channel_is_no_empty_block(rng, snr_db):
    for lag_s in (30e-9, 80e-9, 200e-9, 500e-9):
        scene = scene_of(rng, PUSCH, blocks=52, antennas=1, noise=10 ** (-snr_db / 10))
        scene.truth[:] = vectors(scene.hz, [0, lag_s]) @ np.exp(2j * np.pi * rng.random(2))
        assert "allocation_mismatch" not in alarms(reply_to(scene.receive(rng)))


@pytest.mark.parametrize("second", [Sender(offset_hz=-400), Sender((540e-9, 860e-9, 1680e-9), offset_hz=100)])
def test_two_phones_are_told_apart(rng, second):
    scene = scene_of(rng, sender=[Sender(offset_hz=100), second])
    reply = reply_to(scene)
    assert "transmitters [0, 1]" in alarms(reply)["several_transmitters"]
    assert reply["frequency_offset_hz"] == pytest.approx([100, second.offset_hz], abs=5)
    assert reply["first_arrival_s"] == pytest.approx([90e-9, second.delays_s[0]], abs=3e-9)


@pytest.mark.parametrize(("gain_db", "modulation"), [(-3.01, None), (-3.01, "16qam"), (1.76, "16qam")])
def test_pilots_of_another_power_are_named(rng, gain_db, modulation):
    scene = scene_of(rng)
    scene.sent[:, [2, 7, 11]] *= 10 ** (gain_db / 20)
    found = alarms(reply_to(scene.receive(rng), modulation=modulation))
    assert found.keys() <= {"dmrs_power", "evm_unreliable"}
    assert f"dmrs_power_db {round(3.01 + gain_db, 1):g}," in found["dmrs_power"]
    told = reply_to(scene, signal=scene.signal | {"dmrs_power_db": 3.01 + gain_db}, modulation=modulation)
    assert not alarms(told)
    assert scene.error(told) < NOISE / 10


def test_a_phone_on_the_other_comb_is_no_fault_of_power(rng):
    scene = scene_of(rng, PUSCH | {"ports": [0, 2]})
    assert not alarms(reply_to(scene, signal=PUSCH))


@pytest.mark.parametrize("offset_hz", [1400, 2100, -4150, 6000])
def test_the_data_resolves_an_offset_past_the_range(rng, offset_hz):
    scene = scene_of(rng, TWO_PORTS, Sender(offset_hz=offset_hz))
    reply = reply_to(scene, modulation="16qam")
    assert reply["frequency_offset_hz"] == pytest.approx([offset_hz] * 2, abs=3)
    assert scene.error(reply) < NOISE / 10
    assert alarms(reply).keys() == ({"carrier_phases"} if abs(offset_hz) > 2000 else set())


def test_an_offset_with_its_interference_is_no_carrier_phase(rng):
    scene, offset_hz = scene_of(rng, THREE_SYMBOLS, Sender(offset_hz=2100)), 2100
    samples = np.fft.ifft(np.fft.ifftshift(np.pad(scene.grid, ((0, 0), (0, 0), (112, 112))), 2))
    samples *= np.exp(2j * np.pi * offset_hz / 30e3 * (np.arange(512) - 256) / 512)
    scene.grid = np.fft.fftshift(np.fft.fft(samples), 2)[..., 112:-112]
    reply = reply_to(scene)
    assert reply["frequency_offset_hz"] == pytest.approx([offset_hz] * 2, abs=10)
    assert "carrier_phases" not in alarms(reply)


@pytest.mark.parametrize(("offset_hz", "noise"), [(0, 1e-5), (150, NOISE), (-1500, 0.1)])
def test_with_one_pilot_symbol_the_offset_comes_from_the_data(rng, offset_hz, noise):
    scene = scene_of(rng, ONE_SYMBOL, Sender(offset_hz=offset_hz), noise=noise)
    reply = reply_to(scene, modulation="16qam")
    assert (abs(reply["frequency_offset_hz"] - offset_hz) < 4 * reply["frequency_offset_std_hz"]).all()
    assert scene.error(reply) < min(noise / 5, 2 * reply["error_variance"].mean())
    assert "offset_unknown" not in alarms(reply)


@pytest.mark.parametrize("modulation", [None, "16qam"])
def test_one_pilot_symbol_allows_for_the_change_that_it_cannot_see(rng, modulation):
    scene = scene_of(rng, ONE_SYMBOL, Sender(doppler_hz=40, offset_hz=150))
    reply = reply_to(scene, modulation=modulation)
    assert scene.error(reply) < 2 * reply["error_variance"].mean()
    assert reply["error_variance"][..., 2].mean() < NOISE / 10
    assert ("offset_unknown" in alarms(reply)) == (modulation is None)


@pytest.mark.parametrize(("signal", "output"), [(ONE_SYMBOL, {"symbols": [2]}), (SRS | {"srs_symbols": [13]}, {})])
def test_an_unknown_offset_that_harms_no_data_is_a_note(rng, signal, output):
    reply = reply_to(scene_of(rng, signal), output=output)
    assert "offset_unknown" in {each["code"] for each in reply["warnings"]}
    assert not alarms(reply)


def test_data_that_does_not_fit_names_its_symbols(rng):
    scene = scene_of(rng)
    scene.sent[:, 12:] = gaussian(rng, 2, 2, 288)
    assert "on symbols 12, 13." in alarms(reply_to(scene.receive(rng), modulation="16qam"))["data_mismatch"]


@pytest.mark.parametrize("echo_s", [15.3e-6, 18e-6, 21e-6])
def test_an_echo_past_the_range_of_the_comb_shows_in_the_data(rng, echo_s):
    scene = scene_of(rng, PUSCH, Sender((90e-9, echo_s), (0.9, 0.1)))
    assert "ripples" in alarms(reply_to(scene))["energy_outside_window"]
    assert "later than their comb can tell" in alarms(reply_to(scene, modulation="16qam"))["data_mismatch"]


def test_a_mark_of_overflow_in_a_grid_is_left_out(rng):
    scene = scene_of(rng)
    scene.grid[1, 7, 40] = scene.grid[2, 5, 3] = 9.9e37
    reply = reply_to(scene, modulation="16qam", output={"equalised": True})
    assert alarms(reply).keys() == {"outlier_pilots"}
    assert "on antenna 1: subcarrier -104." in alarms(reply)["outlier_pilots"]
    assert reply["outlier_subcarriers"].tolist() == [-104]
    assert scene.error(reply) < NOISE / 10
    np.testing.assert_allclose(reply["equalised"][:, 5, 3], scene.data[:, 5, 3], atol=0.2)  # By the other antennas.
    assert (reply["evm_db"] < -20).all()


@pytest.mark.parametrize("blocks", [6, 8])
def test_few_blocks_of_lte_at_a_high_snr_give_the_right_offset(rng, blocks):
    for _ in range(8):
        scene = Scene(rng, CRS | {"ports": [0, 1]}, Sender((500e-9,), (1.0,), offset_hz=100), blocks, 4, 1e-4)
        assert reply_to(scene)["frequency_offset_hz"] == pytest.approx([100, 100], abs=5)


def test_one_block_of_type_2_keeps_a_path_at_zero_delay(rng):
    scene = Scene(rng, ONE_SYMBOL | {"config_type": 2}, Sender((0.0,), (1.0,)), 1, 4, 1e-4)
    assert scene.error(reply_to(scene)) < 1e-4


def test_a_weak_reference_on_many_antennas_is_no_mismatch(rng):
    sender = Sender((0, 0.5e-6, 1.6e-6, 2.3e-6, 5e-6), (0.3, 0.25, 0.2, 0.15, 0.1))
    for _ in range(12):
        assert "reference_mismatch" not in alarms(reply_to(Scene(rng, CRS, sender, 6, 16, 1.0)))


def test_staggered_pilots_at_a_high_snr_give_fri_no_false_paths(rng):
    scene = Scene(rng, CRS | {"ports": [0, 1]}, Sender(doppler_hz=70, offset_hz=100), 25, 2, 1e-5)
    reply = reply_to(scene, estimator="fri")
    assert reply["num_paths"].tolist() == [3, 3]
    assert scene.error(reply) < 3 * scene.oracle_error()


def test_the_leak_through_a_cover_in_time_is_no_understated_noise(rng):
    signal = PUSCH | {"ports": [0, 1, 4], "dmrs_length": 2, "dmrs_symbols": [2, 3, 10, 11]}
    scene = scene_of(rng, signal, Sender(offset_hz=400), blocks=8, noise=1e-5)
    assert not alarms(reply_to(scene, noise_variance=1e-5))


def test_antennas_that_fade_together_are_not_too_sure_between_the_pilots(rng):
    ratios = []
    for _ in range(30):
        scene = scene_of(rng, PUSCH, Sender((100e-9, 700e-9), (0.7, 0.3), 300, 100), antennas=8, noise=1e-3)
        gains = scene.gains[0][0] * np.exp(1j * np.outer(np.arange(8), [0.4, -1.7]))[:, None]
        scene.truth = (gains @ vectors(scene.hz, [100e-9, 700e-9]).T)[:, None]
        reply = reply_to(scene.receive(rng))
        ratios.append(scene.error(reply) / reply["error_variance"].mean())
    assert np.sort(ratios)[-2] < 4
