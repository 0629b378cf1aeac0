"""What holds for every input of the decoders, and for every estimator."""

import base64
import json
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal

from app.errors import RequestError
from app.estimators.registry import load_registry
from app.models.request import Frame, Slot, SlotOutput
from app.phy.antenna_array import AntennaArray
from app.phy.signals.registry import SIGNALS
from app.settings import Limits
from app.wire.decoding import decode, sniff
from benchmarks.arrays import panel
from chanest.arrays import ArrayError, complex_array, real_array
from chanest.encoding import Encoding, encode
from tests.channels import DELAYS_S, GAINS, LTE, PAPER, gaussian, squared_error, vectors
from tests.scenes import PUSCH, Scene
from tests.wire import dumps, pack

LIMITS = Limits()
NAMES = list(load_registry())
SEEDS = st.integers(0, 2**32 - 1)
KEYS = st.sampled_from(["re", "im", "dtype", "shape", "data", "type", "start", "count", "subcarriers", "<c8", "dft"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | KEYS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=8,
)
FORMS = VALUES | st.fixed_dictionaries(
    {"dtype": st.sampled_from(["<c8", ">i2", "f8"]) | VALUES, "shape": VALUES, "data": st.binary(max_size=16) | VALUES}
)
SHAPES = arrays.array_shapes(max_dims=2, max_side=4)


@given(arrays.arrays(st.sampled_from(["<c16", ">c16", "<c8", ">c8"]), SHAPES))
def test_complex_arrays_survive_every_form(array):
    pairs = np.stack([array.real, array.imag], -1)
    text = {"dtype": array.dtype.str, "shape": array.shape, "data": base64.b64encode(array.tobytes()).decode()}
    for body in (pack([array]), pack([pairs]), *(dumps([form]).encode() for form in (array, pairs, text))):
        result = complex_array(decode(body, sniff(body), LIMITS)[0])
        assert_array_equal(np.stack([result.real, result.imag], -1), pairs)


@given(arrays.arrays(arrays.integer_dtypes(sizes=(8, 16, 32)) | arrays.floating_dtypes(sizes=(16, 32, 64)), SHAPES))
def test_real_arrays_survive_every_form(array):
    for body in (pack([array]), dumps([array]).encode()):
        assert_array_equal(real_array(decode(body, sniff(body), LIMITS)[0]), array)


@given(VALUES)
def test_messages_survive_both_encodings(value):
    for body in (json.dumps([value]).encode(), json.dumps([value]).encode("utf-16"), msgpack.packb([value])):
        assert repr(decode(body, sniff(body), LIMITS)) == repr([value])  # As text, NaN equals NaN.


@given(st.binary(max_size=40), st.sampled_from(Encoding))
def test_any_bytes_are_decoded_or_refused(body, encoding):
    with suppress(RequestError):
        decode(body, encoding, LIMITS)


@given(FORMS)
def test_any_value_is_an_array_or_refused(value):
    with suppress(ArrayError):
        assert real_array(value).dtype == np.float64
    with suppress(ArrayError):
        assert complex_array(value).dtype == np.complex128


@given(FORMS)
def test_any_value_in_any_field_gives_a_reply_or_a_refusal(estimate, value):
    for field in AntennaArray.model_fields:
        reply_or_refusal(estimate, PAPER.request(DELAYS_S, GAINS, array=panel(2) | {field: value}))
    for field in Frame.model_fields:
        reply_or_refusal(estimate, PAPER.request(DELAYS_S, GAINS) | {field: value})


@given(FORMS)
def test_any_value_in_any_field_of_a_slot_gives_a_reply_or_a_refusal(estimate, value):
    request = Scene(np.random.default_rng(0), PUSCH, blocks=2, noise=0.01).request()
    for field in Slot.model_fields:
        reply_or_refusal(estimate, request | {field: value})
    for field in SlotOutput.model_fields:
        reply_or_refusal(estimate, request | {"output": {field: value}})
    for name, model in SIGNALS.items():
        for field in model.model_fields:
            reply_or_refusal(estimate, request | {"signal": {"type": name, **model.example, field: value}})


def reply_or_refusal(estimate, request):
    try:
        reply = estimate(request)
    except RequestError as error:
        reply = error.reply()
    assert reply.get("error", {}).get("code") != "estimator_failed"
    encode(reply, Encoding.JSON)


# Each change takes a request, and gives the fields that differ and what should become of the response.
def scale(request, comb, rng):
    factor = 10 ** rng.uniform(-100, 100)
    return {"pilots": request["pilots"] * factor}, lambda response: response / factor


def common_phase(request, comb, rng):
    factor = np.exp(2j * np.pi * rng.random())
    return {"pilots": request["pilots"] * factor}, lambda response: response / factor


def antenna_order(request, comb, rng):
    return {"pilots": request["pilots"][::-1]}, lambda response: response[::-1]


def pilot_order(request, comb, rng):
    order = rng.permutation(len(comb.subcarriers))
    layout = request["layout"] | {"subcarriers": comb.subcarriers[order]}
    return {"pilots": request["pilots"][:, order], "layout": layout}, lambda response: response


def unit_reference(request, comb, rng):
    reference = np.exp(2j * np.pi * rng.random(len(comb.subcarriers)))
    return {"pilots": request["pilots"] * reference, "reference": reference}, lambda response: response


def delay_shift(request, comb, rng):
    shift_s = rng.uniform(-20e-6, 20e-6)
    at_pilots, in_band = (vectors(hz, [shift_s]).T for hz in (comb.hz, comb.band * comb.spacing_hz))
    fields = {"pilots": request["pilots"] * at_pilots, "delay_window_s": np.add(comb.window_s, shift_s)}
    return fields, lambda response: response / in_band


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("change", [scale, common_phase, antenna_order, pilot_order, unit_reference, delay_shift])
@settings(max_examples=8, phases=[Phase.generate])  # A smaller seed is no simpler.
@given(seed=SEEDS, comb=st.sampled_from([PAPER, LTE]))
def test_invariance(estimate, name, change, seed, comb):
    rng, noise = np.random.default_rng(seed), 1e-2
    request = comb.request(DELAYS_S, GAINS, noise, rng, estimator=name)
    fields, undo = change(request, comb, rng)
    before, after = estimate(request), estimate(request | fields)
    assert_array_equal(np.sort(after["num_paths"]), np.sort(before["num_paths"]))
    response = undo(after["frequency_response"])
    if change is delay_shift:
        # Not exact for path estimators. A twentieth of the estimate's own error would add 0.2 dB to it.
        assert squared_error(response, before["frequency_response"]) < before["error_variance"].mean() / 20
        return
    # Rounding may move an iteration's stop, but by far less than the noise: 60 dB below it no user could tell.
    assert_allclose(response, before["frequency_response"], rtol=0, atol=1e-3 * noise**0.5)
    assert_allclose(np.sort(after["snr_db"]), np.sort(before["snr_db"]), rtol=0, atol=0.01)


def frame(pilots, subcarriers=None, **fields):
    subcarriers = np.arange(pilots.shape[1]) if subcarriers is None else subcarriers
    return {
        "layout": {"type": "dft", "subcarrier_spacing_hz": 1e6, "subcarriers": subcarriers},
        "pilots": pilots,
    } | fields


DEGENERATE = {
    "constant": lambda rng, x: frame(np.ones_like(x)),
    "alternating": lambda rng, x: frame(np.ones_like(x) * (-1) ** np.arange(x.shape[1])),
    "noise alone": lambda rng, x: frame(x),
    "equal antennas": lambda rng, x: frame(x[[0, 0, 0]]),
    "one pilot stands out": lambda rng, x: frame(x * np.where(np.arange(x.shape[1]) == 1, 1, 1e-200)),
    "one pilot on an antenna": lambda rng, x: frame(np.vstack([x, np.eye(1, x.shape[1])])),
    "unequal antennas": lambda rng, x: frame((x[[0, 0]] * 1e-3 + 1) * [[1], [10 ** -rng.uniform(5, 29)]]),
    "unequal reference": lambda rng, x: frame(x, reference=10 ** rng.uniform(-8, 0, x.shape[1]) + 0j),
    "tiny window": lambda rng, x: frame(x + 3, delay_window_s=[0, 10 ** rng.uniform(-17.9, -9)]),
    "no noise": lambda rng, x: frame(x, noise_variance=0),
    "no noise on a constant": lambda rng, x: frame(np.ones_like(x), noise_variance=0),
    "huge noise": lambda rng, x: frame(x, noise_variance=1e300),
    "no noise and huge noise": lambda rng, x: frame(x[[0, 0]] + 3, noise_variance=[0, 1e300]),
    "two bands": lambda rng, x: frame(x + 3, np.arange(x.shape[1]) + 2000 * (np.arange(x.shape[1]) > x.shape[1] // 2)),
    "far outputs": lambda rng, x: frame(x + 3, output={"subcarriers": [-(2**31), 0, 10**6, 2**31]}),
}
VARIANTS = [(name, {}) for name in NAMES] + [
    ("scs-fri", {"refine": False}),
    ("scs-fri", {"method": "prony", "cadzow_iterations": 2}),
]


@pytest.mark.parametrize("kind", DEGENERATE)
@pytest.mark.parametrize(("name", "options"), VARIANTS)
@settings(max_examples=12, phases=[Phase.generate])  # A smaller seed is no simpler.
@given(seed=SEEDS, pilots=st.sampled_from([2, 3, 4, 5, 6, 7, 8, 32]), paths=st.sampled_from([None, 0, 1, 4]))
def test_a_degenerate_frame_gets_a_reply(estimate, name, options, kind, seed, pilots, paths):
    rng = np.random.default_rng(seed)
    request = DEGENERATE[kind](rng, gaussian(rng, rng.integers(1, 4), pilots))
    request |= {"estimator": name, "options": options, "num_paths": paths and min(paths, pilots // 2)}
    if options:  # Algorithm 4 may refuse a layout whose even runs are too short.
        reply_or_refusal(estimate, request)
    else:
        assert np.isfinite(estimate(request)["frequency_response"]).all()


@pytest.mark.parametrize("name", NAMES)
def test_one_pilot_among_zeros_is_too_few(estimate, name):
    """Zeros on every antenna count as not measured."""
    with pytest.raises(RequestError, match="a delay needs at least 2"):
        estimate(frame(np.eye(1, 8) + 0j, estimator=name))


def test_auto_with_no_paths_on_an_exact_tone(estimate):
    for pilots in (np.ones((1, 32), complex), (-1) ** np.arange(32)[None] + 0j):
        assert np.isfinite(estimate(frame(pilots, estimator="auto", num_paths=0))["frequency_response"]).all()
