"""Slots through every door, and the requests that are refused."""

import msgpack
import numpy as np
import pytest

import chanest
from app.errors import RequestError
from app.estimators import Estimate, Estimator
from app.estimators.registry import load_registry
from app.models.reply import SlotReply
from app.pipeline import Pipeline
from chanest.encoding import Encoding, encode
from tests.channels import PAPER, codes, decibels, gaussian
from tests.scenes import PUSCH, Scene, Sender

TWO = PUSCH | {"ports": [0, 1]}


@pytest.fixture
def scene(rng):
    return Scene(rng, TWO, Sender(doppler_hz=30, offset_hz=90), blocks=4, noise=1e-3)


def test_json_in_every_form_gives_one_reply_that_fits_its_schema(http, estimate, scene):
    fields = {"signal": TWO, "modulation": "qpsk", "output": {"equalised": True, "symbols": [13, 0]}}
    expected, pairs = estimate(scene.request(**fields)), np.stack([scene.grid.real, scene.grid.imag], axis=-1)
    for grid in (scene.grid, pairs):
        for sent in Encoding:
            headers = {"content-type": sent, "accept": Encoding.JSON}
            body = http.post("/estimate/slot", content=encode(fields | {"grid": grid}, sent), headers=headers).json()
            response = SlotReply.model_validate(body).frequency_response
            np.testing.assert_array_equal(
                np.add(response.re, 1j * np.array(response.im)), expected["frequency_response"]
            )
    np.testing.assert_allclose(expected["frequency_response"], scene.truth[:, :, [13, 0]], atol=0.08)


def test_a_large_reply_in_json_holds_the_same_numbers(http, estimate, rng):
    request = Scene(rng, TWO, blocks=200, noise=0.01).request(estimator="scs-fri")
    body = http.post("/estimate/slot", content=encode(request, Encoding.JSON)).json()
    np.testing.assert_array_equal(body["frequency_response"]["im"], estimate(request)["frequency_response"].imag)


@pytest.mark.parametrize("is_remote", [False, True])
def test_the_library_and_the_client_take_slots_alone_and_among_frames(server, scene, is_remote):
    with chanest.Client(server.url) as client:
        door = client if is_remote else chanest
        alone = door.estimate_slot(scene.grid, signal=TWO, output={"precision": "single"})
        frame = {"pilots": PAPER.pilots([2e-7], [[1]]), **PAPER.settings}
        batch = door.batch([scene.grid, scene.grid[:, :5], frame], signal=TWO)
        stream = list(door.stream([scene.grid, frame], signal=TWO, track=True))
    assert alone.frequency_response.dtype == np.complex64
    assert alone.equalised is alone.evm_db is None
    for result in (alone, batch[0], stream[0]):
        assert isinstance(result, chanest.SlotEstimate)
        assert result.estimator == "auto"
        np.testing.assert_allclose(result.frequency_response, scene.truth, atol=0.08)
    assert batch[1].field == "grid"
    for result in (batch[2], stream[1]):
        assert result.estimator == "scs-fri"
        np.testing.assert_allclose(result.toa_s, [[2e-7]])


def test_one_antenna_needs_no_axis_of_its_own(scene):
    result = chanest.estimate_slot(scene.grid[1], signal=TWO)
    np.testing.assert_allclose(result.frequency_response, scene.truth[1:], atol=0.08)


def test_every_listed_signal_works(http):
    listed = http.get("/signals").json()["signals"]
    nr, lte = {"nr-pusch", "nr-pdsch", "nr-srs", "nr-csi-rs", "nr-prs"}, {"lte-crs", "lte-pusch", "lte-srs"}
    assert {each["name"] for each in listed} == {"custom", *nr, *lte}
    for each in listed:
        size = {} if each["name"] == "custom" else {"resource_blocks": each["example_shape"][1] // 12}
        channel = {"type": "paths", "toa_s": [5e-7], "powers_db": [0]}
        (frame,) = chanest.simulate(signal=each["example"], channel=channel, antennas=2, snr_db=50, **size).frames
        np.testing.assert_allclose(chanest.estimate_slot(**frame.request).first_arrival_s, 5e-7, atol=3e-8)


def test_tracking_gains_on_a_weak_channel(rng):
    sender = Sender((90e-9, 410e-9, 800e-9, 1230e-9), (0.6, 0.3, 0.05, 0.05), 20, 150)
    scenes = [Scene(rng, PUSCH, sender, blocks=12, noise=0.5) for _ in range(60)]
    errors = []
    for track in (False, True):
        results = chanest.stream([scene.grid for scene in scenes], signal=PUSCH, track=track)
        errors.append(
            np.mean([scene.error(result.as_dict()) for scene, result in zip(scenes, results, strict=True)][10:])
        )
    assert decibels(errors[0] / errors[1]) > 0.7


class Nearest(Estimator):
    """Written against the first release."""

    name, description = "nearest", "The nearest pilot."

    def estimate(self, observation, options):
        nearest = abs(observation.output_frequencies_hz[:, None] - observation.frequencies_hz).argmin(axis=1)
        return Estimate(observation.samples[:, nearest])


def test_a_plug_in_that_knows_only_frames_gets_ports_and_time_for_free(rng):
    (registry := load_registry()).add(Nearest())
    scene = Scene(rng, PUSCH | {"ports": [0, 1, 2, 3]}, Sender((30e-9,), (1.0,), 100, 400), noise=1e-4)
    reply = Pipeline(registry).estimate(scene.request(estimator="nearest"))
    assert scene.error(reply) < 2e-4
    assert np.isnan(reply["error_variance"]).all()
    np.testing.assert_allclose(reply["first_arrival_s"], 30e-9, atol=5e-9)


def test_a_given_noise_variance_is_used_and_doubted(estimate, rng):
    scene = Scene(rng, TWO, noise=0.01)
    right, wrong = (estimate(scene.request(noise_variance=each)) for each in (0.01, 1e-4))
    assert right["noise_variance"].tolist() == [0.01, 0.01]
    assert not codes(right)
    assert "poor_fit" in codes(wrong)


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        (lambda grid: {"grid": grid.T}, "grid", "MATLAB's order"),
        (lambda grid: {"grid": grid.swapaxes(1, 2)}, "grid", "swapped"),
        (lambda grid: {"grid": grid[..., :-1]}, "grid", "steps of 12"),
        (lambda grid: {"grid": grid[0, 0]}, "grid", "[antennas][symbols][subcarriers]"),
        (lambda grid: {"grid": grid[None]}, "grid", "[antennas][symbols][subcarriers]"),
        (lambda grid: {"grid": grid.real}, "grid", "only real"),
        (lambda grid: {"grid": np.where(np.arange(48) == 4, np.inf, grid)}, "grid", "infinite"),
        (lambda grid: {"grid": np.where(np.arange(48) > 0, np.nan, grid)}, "grid", "lacks 46 pilots"),
        (lambda grid: {"signal": None}, "signal", "required"),
        (lambda grid: {"transmitters": [0]}, "transmitters", "each of the 2 ports"),
        (lambda grid: {"modulation": "8psk"}, "modulation", "256qam"),
        (lambda grid: {"output": {"symbols": [14]}}, "output.symbols", "0 to 13"),
        (lambda grid: {"output": {"subcarriers": [1]}}, "output.subcarriers", "not a known field"),
        (lambda grid: {"layout": PAPER.settings["layout"]}, "layout", "not a known field"),
        (lambda grid: {"delay_window_s": [0, 9e-6]}, "delay_window_s", "8.33333e-06"),
        (lambda grid: {"calibration": np.ones((48, 2), complex)}, "calibration", "transpose"),
        (lambda grid: {"noise_variance": [1, 2, 3]}, "noise_variance", "2 antennas"),
        (lambda grid: {"num_paths": 13}, "num_paths", "at most 12"),
    ],
)
def test_refusals_say_what_was_expected(estimate, scene, change, field, words):
    with pytest.raises(RequestError) as refusal:
        estimate(scene.request(**change(scene.grid)))
    assert (refusal.value.status, refusal.value.field) == (422, field)
    assert words in refusal.value.message


def test_ports_that_cannot_be_told_apart_are_refused(estimate):
    signal = {
        "type": "custom",
        "subcarrier_spacing_hz": 15e3,
        "symbol_duration_s": 7e-5,
        "reference": np.ones((2, 1, 24)),
    }
    with pytest.raises(RequestError, match="cannot be told apart"):
        estimate({"grid": np.ones((1, 1, 24), complex), "signal": signal})


def test_a_frame_is_no_slot(http):
    refusal = http.post("/estimate/slot", content=encode(PAPER.request([0], [[1]]), Encoding.JSON))
    assert refusal.status_code == 422


def test_64_antennas_and_4_layers_fit_the_limits_if_few_symbols_are_asked_for(http, rng):
    scene = Scene(rng, PUSCH | {"ports": [0, 1, 2, 3]}, Sender(offset_hz=100), blocks=273, antennas=1)
    turns = np.exp(1j * np.arange(64))[:, None, None]
    grid = (scene.clean * turns + 0.1 * gaussian(rng, 64, 14, 3276)).astype(np.complex64)
    request, headers = {"grid": grid, "signal": scene.signal}, {"content-type": Encoding.MSGPACK}
    refusal = msgpack.unpackb(
        http.post("/estimate/slot", content=encode(request, Encoding.MSGPACK), headers=headers).content
    )
    assert refusal["error"]["field"] == "output.symbols"
    assert "output.symbols may list 4" in refusal["error"]["message"]
    result = chanest.estimate_slot(**request, output={"symbols": [0, 4, 8, 13]})
    assert np.mean(abs(result.frequency_response - scene.truth[:, :, [0, 4, 8, 13]] * turns[..., None]) ** 2) < 1e-5
