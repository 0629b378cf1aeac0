"""Input as it really comes gives the planted channel, or a short message that names the cause."""

import base64
import json

import msgpack
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.channels import DELAYS_S, GAINS, PAPER, codes
from tests.wire import MSGPACK, dumps, pack, unpack

REQUEST = PAPER.request(DELAYS_S, GAINS)
PILOTS = REQUEST["pilots"]
PAIRS = np.stack([PILOTS.real, PILOTS.imag], -1)
RESPONSE = PAPER.response(DELAYS_S, GAINS)

# In the style of Octave's jsonencode: one path of gain 2 at 250 ns, so a quarter turn from pilot to pilot.
OCTAVE = (
    '{"id":1000000.0,"layout":{"type":"dft","subcarrier_spacing_hz":1000000.0,"start":0,"step":[]},'
    '"pilots":{"re":[2,0,-2,0,2,null,-2,0],"im":[0,-2,0,2,0,null,0,2]},"reference":[],"num_paths":1,'
    '"noise_variance":0.000001,"delay_window_s":[0,5e-7],"options":{},"output":{"subcarriers":5}}'
)


def binary(array, dtype):
    return {"dtype": dtype, "shape": list(array.shape), "data": array.astype(dtype).tobytes()}


def in_base64(form, encode=base64.b64encode):
    return form | {"data": encode(form["data"]).decode()}


def as_msgpack_numpy(value):
    """What `encode` of the msgpack-numpy package returns."""
    if isinstance(value, np.ndarray):
        return {b"nd": True, b"type": value.dtype.str, b"kind": b"", b"shape": value.shape, b"data": value.tobytes()}
    if isinstance(value, np.generic):
        return {b"nd": False, b"type": value.dtype.str, b"data": value.tobytes()}
    return {b"complex": True, b"data": repr(value)}


def post(http, body, path="/estimate", **headers):
    return unpack(http.post(path, content=body, headers={"accept": "application/msgpack"} | headers).content)


def assert_planted(reply, response=RESPONSE, tolerance=1e-6):
    """The pilots are exact and the gains near 1, so the fit is good to single precision."""
    assert "error" not in reply, reply
    assert_allclose(reply["frequency_response"], response, rtol=0, atol=tolerance * abs(response).max())


TEXT_FORMS = {
    "parts": {"re": PILOTS.real.tolist(), "im": PILOTS.imag.tolist()},
    "parts spelt out": {"imag": PILOTS.imag.tolist(), "real": PILOTS.real.tolist()},
    "pairs": PAIRS.tolist(),
    "base64": in_base64(binary(PILOTS, "<c16")),
    "base64 in lines": in_base64(binary(PILOTS, ">c16"), base64.encodebytes),
    "base64 parts": {"re": in_base64(binary(PILOTS.real, "<f8")), "im": in_base64(binary(PILOTS.imag, ">f8"))},
    "shape of floats": in_base64(binary(PILOTS, "<c16")) | {"shape": [2.0, 63.0]},
}
BINARY_FORMS = {
    **{dtype: binary(PILOTS, dtype) for dtype in ("<c16", ">c16", "<c8", ">c8", "complex128")},
    **{dtype: binary(PAIRS, dtype) for dtype in ("<f8", ">f4")},
    "msgpack-numpy": PILOTS,
    "msgpack-numpy in Fortran order": np.asfortranarray(PILOTS),
    "msgpack-numpy pairs": PAIRS,
    "msgpack-numpy complex numbers": PILOTS.tolist(),
    "msgpack-numpy scalars": [list(row) for row in PILOTS],
    "msgpack-numpy rows": list(PILOTS),
    "msgpack-numpy parts in rows": {"re": list(PILOTS.real), "im": list(PILOTS.imag)},
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_array_forms_in_json(http, form):
    assert_planted(post(http, json.dumps(REQUEST | {"pilots": TEXT_FORMS[form]})))


@pytest.mark.parametrize("form", [*TEXT_FORMS, *BINARY_FORMS])
def test_array_forms_in_msgpack(http, form):
    pilots = (TEXT_FORMS | BINARY_FORMS)[form]
    assert_planted(post(http, msgpack.packb(REQUEST | {"pilots": pilots}, default=as_msgpack_numpy)))


@pytest.mark.parametrize("dtype", ["<i2", ">i2", "<i4"])
def test_integer_i_and_q(http, dtype):
    reply = post(http, pack(REQUEST | {"pilots": binary((PAIRS * 1e4).round(), dtype)}))
    assert_planted(reply, RESPONSE * 1e4, 1e-4)  # One count.


@pytest.mark.parametrize("pilots", [PILOTS[0], PAIRS[0], PAIRS[0].tolist()])
def test_one_antenna_needs_no_axis(http, pilots):
    assert_planted(post(http, pack(REQUEST | {"pilots": pilots})), RESPONSE[:1])


@pytest.mark.parametrize("wrap", [lambda scalar: scalar, np.array], ids=["scalars", "arrays of no axes"])
def test_numpy_scalars_are_numbers_and_flags(http, wrap):
    fields = {
        "id": wrap(np.uint8(7)),
        "num_paths": wrap(np.int64(3)),
        "noise_variance": wrap(np.float32(2**-40)),
        "options": {"refine": wrap(np.True_)},
    }
    reply = post(http, msgpack.packb(REQUEST | fields, default=as_msgpack_numpy))
    assert_planted(reply)
    assert (reply["id"], reply["noise_variance"].tolist()) == (7, [2**-40] * 2)


@pytest.mark.parametrize("write", [dumps, pack])
@pytest.mark.parametrize(
    "content_type", ["", "application/x-www-form-urlencoded", "Text/Plain; charset=UTF-8", "application/octet-stream"]
)
def test_a_generic_content_type_is_recognised(http, write, content_type):
    assert_planted(post(http, write(REQUEST), **{"content-type": content_type}))


def test_an_empty_content_encoding_is_none(http):
    assert_planted(post(http, pack(REQUEST), **{"content-encoding": ""}))


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_encoding(http, mark, codec):
    reply = post(http, (mark + '\r\n{"id": "µ𝜏", ' + dumps(REQUEST)[1:] + "\r\n").encode(codec))
    assert_planted(reply)
    assert reply["id"] == "µ𝜏"


def test_what_octave_writes(http):
    alone = post(http, OCTAVE)
    (batched,) = post(http, f'{{"defaults":[],"requests":{OCTAVE}}}', "/estimate/batch")["results"]
    for reply in (alone, batched):
        assert_planted(reply, np.array([[-2j]]))
        assert_allclose(reply["toa_s"], [[250e-9]], rtol=1e-6)
        assert (repr(reply["id"]), codes(reply)) == ("1000000", {"null_pilots"})


@pytest.mark.parametrize("scale", [1e-140, 1e-20, 32768, 1e140])
def test_any_scale(http, scale):
    assert_planted(post(http, dumps(REQUEST | {"pilots": PILOTS * scale})), RESPONSE * scale)
    assert_planted(post(http, dumps(REQUEST | {"reference": np.full(63, scale)})), RESPONSE / scale)


@pytest.mark.parametrize("blank", [0, np.nan, complex(0, np.nan)])
def test_dead_antennas_and_empty_carriers(http, blank):
    pilots = np.vstack([PILOTS, np.full(63, blank)])
    pilots[:, [0, 31]] = blank
    for body in (pack(REQUEST | {"pilots": pilots}), dumps(REQUEST | {"pilots": pilots}).replace("NaN", "null")):
        reply = post(http, body)
        assert_planted(reply, np.pad(RESPONSE, [(0, 1), (0, 0)]))
        assert codes(reply) == {"dead_antenna", "null_pilots"}


def test_one_null_stands_for_a_pair(http):
    assert_planted(post(http, pack(REQUEST | {"pilots": [[None, *row[1:]] for row in PAIRS.tolist()]})))


SINGLE = {"output": {"precision": "single"}}


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"pilots": PILOTS.real.tolist()}, "pilots", "imaginary parts lost"),
        ({"pilots": {"re": PILOTS.real}}, "pilots", "keys ['re']"),
        ({"pilots": {"re": PILOTS.real, "im": PILOTS.imag[0]}}, "pilots", "imaginary parts of [63]"),
        ({"pilots": {"re": PILOTS, "im": PILOTS}}, "pilots", "must be real"),
        ({"pilots": [PAIRS[0].tolist(), PAIRS[1, 1:].tolist()]}, "pilots", "from 62 to 63"),
        ({"pilots": [PAIRS[0].tolist(), None]}, "pilots", "null in the place of a row"),
        ({"pilots": [PILOTS[0], PILOTS[1, 1:]]}, "pilots", "rows of different"),
        ({"pilots": [PILOTS[0], PILOTS[1].real]}, "pilots", "real and complex rows"),
        ({"pilots": [PAIRS, PAIRS]}, "pilots", "has shape [2, 2, 63]"),
        ({"pilots": [[True, False]] * 63}, "pilots", "True"),
        ({"pilots": [["1,5", "2"]] * 63}, "pilots", "'1,5'"),
        ({"pilots": [["1_0", "2"]] * 63}, "pilots", "'1_0'"),
        ({"num_paths": "two"}, "num_paths", "'two'"),
        ({"num_paths": "2.5"}, "num_paths", "2.5"),
        ({"pilots": PILOTS[None]}, "pilots", "[1, 2, 63]"),
        ({"pilots": binary(PILOTS, "<c16") | {"dtype": "<c8"}}, "pilots", "needs 1008"),
        ({"pilots": binary(PILOTS, "<c16") | {"dtype": ">c16"}}, "pilots", "byte order"),
        ({"pilots": binary(PILOTS, "<c16") | {"dtype": "O"}}, "pilots", "dtype 'O'"),
        ({"pilots": binary(PILOTS, "<c16") | {"shape": [-1, 63]}}, "pilots", "shape [-1, 63]"),
        ({"pilots": binary(PILOTS, "<c16") | {"data": "?"}}, "pilots", "base64"),
        ({"pilots": PILOTS * 1e60} | SINGLE, "output.precision", "single precision"),
        ({"pilots": PILOTS * 1e-60} | SINGLE, "output.precision", "single precision"),
        ({"reference": np.ones((2, 63))}, "reference", "flat list"),
        ({"noise_variance": -20}, "noise_variance", "negative"),
        ({"delay_window_s": 1e-6}, "delay_window_s", "[earliest, latest]"),
        ({"delay_window_s": [0, None]}, "delay_window_s", "missing"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(http, change, field, words):
    error = post(http, pack(REQUEST | change))["error"]
    assert (error["code"], error["field"]) == ("invalid_request", field)
    assert words in error["message"]
    assert len(error["message"]) < 250


@pytest.mark.parametrize(
    ("body", "headers", "words"),
    [
        (b"", {}, "empty"),
        (b"{'id': 1}", {}, "line 1, column 2"),
        ('{"id": "µ"}'.encode("latin-1"), {}, "byte 8"),
        (b'{"id": 1}', MSGPACK, "looks like JSON"),
        (pack({"id": 1}), {"content-type": "application/json"}, "looks like msgpack"),
        (pack({"id": 1}) * 2, {}, "more bytes"),
        (pack({"id": "slot"})[:-1], {}, "incomplete"),
    ],
)
def test_a_broken_body_is_named(http, body, headers, words):
    error = post(http, body, **headers)["error"]
    assert error["code"] == "undecodable"
    assert words in error["message"]


def test_deep_nesting_behind_numbers_is_refused_as_input(http):
    name = "[" + "0," * 20 + "[" * 1000 + "]" * 1001
    error = post(http, OCTAVE.replace('"dft"', name))["error"]
    assert (error["code"], error["field"]) == ("invalid_request", "layout.type")


def test_numbers_may_be_quoted_but_an_id_stays_text(http):
    def as_text(value):
        if isinstance(value, dict):
            return {key: as_text(item) for key, item in value.items()}
        return [as_text(item) for item in value] if isinstance(value, list) else str(value)

    def without_time(request):
        return http.post("/estimate/batch", json={"requests": [request]}).json()["results"][0] | {"compute_s": 0}

    frame = json.loads(dumps(REQUEST | {"num_paths": 3, "noise_variance": 1e-6, "first_arrival_range_db": 20}))
    slot = http.get("/signals").json()["signals"][1]["example"]
    spec = {"signal": slot, "resource_blocks": 4, "channel": {"type": "profile", "name": "EPA"}, "snr_db": 20.5}
    slot = http.post("/simulate", json=as_text(spec)).json()["frames"][0]["request"]
    for request in (frame | {"id": "007"}, slot | {"id": "007"}):
        assert without_time(as_text(request)) == without_time(request)
        assert (without_time(request)["id"], "error" in without_time(request)) == ("007", False)
    for spelt in (str, lambda value: f" {value.real!r} {'-+'[value.imag >= 0]} {abs(value.imag)!r}i"):
        assert without_time(frame | {"pilots": [list(map(spelt, row)) for row in PILOTS.tolist()]}) == without_time(
            frame
        )
